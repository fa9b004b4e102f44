"""The systemd unit of one reader."""

import re
from collections.abc import Sequence
from pathlib import Path

_SERIAL_CLASSES = ("ttyUSB", "ttyACM", "ttyS", "ttyAMA")
# A class of devices can only be allowed once its kernel module is loaded.
_KERNEL_MODULES = "modprobe@usbserial.service modprobe@cdc_acm.service"
_PLAIN_WORD = re.compile(r"[A-Za-z0-9/._:,@=+-]+")

_UNIT = """\
[Unit]
Description=ifdbridge reader {name}
Wants={wants}
After={wants}
StartLimitIntervalSec=0

[Service]
Type=exec
ExecStart={command}
Restart=always
RestartSec=2
RuntimeDirectory={runtime_folder}
DynamicUser=yes
{access}
CapabilityBoundingSet=
LockPersonality=yes
MemoryDenyWriteExecute=yes
NoNewPrivileges=yes
PrivateTmp=yes
ProtectControlGroups=yes
ProtectHome=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
ProtectSystem=strict
RestrictNamespaces=yes
RestrictRealtime=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
UMask=0077
LimitCORE=0

[Install]
WantedBy=multi-user.target
"""


def unit_text(name: str, command: Sequence[str], socket: Path, port: str, group: str) -> str:
    remote = "://" in port
    access = _network_access() if remote else _device_access(port, group)
    return _UNIT.format(
        name=name.replace("%", "%%"),
        wants="network-online.target" if remote else _KERNEL_MODULES,
        command=" ".join(_quoted(word.replace("$", "$$")) for word in command),
        runtime_folder=socket.parent.relative_to("/run"),
        access="\n".join(access),
    )


def _network_access() -> list[str]:
    return ["PrivateDevices=yes", "RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6"]


def _device_access(port: str, group: str) -> list[str]:
    # By class as well, since a replugged adapter may get another device number.
    devices = [f"char-{each}" for each in _SERIAL_CLASSES]
    if port.startswith("/dev/"):
        devices.append(_quoted(port))
    return [
        f"SupplementaryGroups={group}",
        "DevicePolicy=closed",
        *(f"DeviceAllow={device} rw" for device in devices),
        "PrivateNetwork=yes",
        "RestrictAddressFamilies=AF_UNIX",
    ]


def _quoted(word: str) -> str:
    if _PLAIN_WORD.fullmatch(word):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
