"""The systemd unit of one reader."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from bridge.errors import BridgeError
from bridge.filesystem import real_path
from bridge.wire.bus import Bus, bus_of

ANY_GPIO_CHIP = "char-gpiochip"
_SERIAL_CLASSES = ("char-ttyUSB", "char-ttyACM", "char-ttyS", "char-ttyAMA")
# A class of devices can only be allowed once its kernel module is loaded.
_SERIAL_MODULES = "modprobe@usbserial.service modprobe@cdc_acm.service"
_BUS_MODULES = {Bus.I2C: "modprobe@i2c_dev.service", Bus.SPI: "modprobe@spidev.service"}
_PLAIN_WORD = re.compile(r"[A-Za-z0-9/._:,@=+-]+")
_UNFIT_FOR_A_PROGRAM = re.compile(r"""["'\\$]| $""")
"""The characters of a program's path that systemd refuses, or reads differently in each setting."""

_WATCHDOG_SECONDS = 30
_NOTIFYING = f"Type=notify\nWatchdogSec={_WATCHDOG_SECONDS}"
# An older ifdbridge never tells systemd that it is ready. A newer one starts the watchdog itself.
_PERHAPS_NOTIFYING = (
    f"Type=exec\nNotifyAccess=main\nEnvironment=WATCHDOG_USEC={_WATCHDOG_SECONDS}000000"
)

# The watchdog sends SIGKILL, since its usual SIGABRT would put the keys into a core dump.
_UNIT = """\
[Unit]
Description=ifdbridge reader {name}
Wants={wants}
After={wants}
StartLimitIntervalSec=0
ConditionFileIsExecutable={program}

[Service]
{supervision}
WatchdogSignal=SIGKILL
ExecStart={command}
Restart=always
RestartSec=2
RuntimeDirectory={runtime_folder}
StateDirectory={runtime_folder}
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


def unit_text(
    name: str,
    command: Sequence[str],
    socket: Path,
    port: str,
    groups: Sequence[str],
    pins: Sequence[str] = (),
    notifies: bool = True,
) -> str:
    """Return the text of the sandboxed systemd unit that runs `ifdbridge serve` for one reader.

    `pins` are the GPIO chips that the service may open. `notifies` says that the program tells
    systemd when it is ready. Raises BridgeError for a command that a unit cannot hold.
    """
    check_words(command)
    if _UNFIT_FOR_A_PROGRAM.search(command[0]):
        raise BridgeError(
            f"systemd cannot run {command[0]!r}. Use a path without quotes, backslashes, $ "
            "and a space at its end."
        )
    if "://" in port:
        policy = "DevicePolicy=closed" if pins else "PrivateDevices=yes"
        wants = "network-online.target"
        access = [policy, "RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6"]
    elif bus := bus_of(port):
        # DeviceAllow takes only paths under /dev.
        node = port if port.startswith("/dev/") else str(real_path(port))
        check_words([node])
        wants, access = _BUS_MODULES[bus], _device_access([_quoted(node)])
        # A device is allowed only if it is there at the start, so until then the start is repeated.
        access.insert(0, "ExecStartPre=" + _command_line(["/usr/bin/test", "-e", port]))
    else:
        # Serial ports are allowed by class too: a replugged adapter may get another device number.
        named = [_quoted(port)] if port.startswith("/dev/") else []
        wants, access = _SERIAL_MODULES, _device_access([*_SERIAL_CLASSES, *named])
    access += [f"DeviceAllow={chip} rw" for chip in pins]
    if groups:
        access.insert(0, f"SupplementaryGroups={' '.join(groups)}")
    return _UNIT.format(
        name=name.replace("%", "%%"),
        wants=wants,
        program=command[0].replace("%", "%%"),
        supervision=_NOTIFYING if notifies else _PERHAPS_NOTIFYING,
        command=_command_line(command),
        runtime_folder=socket.parent.relative_to("/run"),
        access="\n".join(access),
    )


def check_words(words: Sequence[str]) -> None:
    """Raise BridgeError if a path or option has a character that a systemd unit cannot hold."""
    for word in words:
        if not word.isprintable():
            raise BridgeError(f"{word!r} has a control character in it, or is not UTF-8.")


def command_in(unit: str) -> list[str]:
    """Return the unquoted words of a systemd unit's ExecStart line, or none if it is unparsable."""
    line = re.search(r"^ExecStart=(.*)", unit, re.M)
    try:
        words = shlex.split(line[1] if line else "")
    except ValueError:
        return []
    return [word.replace("%%", "%").replace("$$", "$") for word in words]


def _device_access(devices: Sequence[str]) -> list[str]:
    """Return the systemd settings that give a service the listed devices only, and no network."""
    return [
        "DevicePolicy=closed",
        *(f"DeviceAllow={device} rw" for device in devices),
        "PrivateNetwork=yes",
        "RestrictAddressFamilies=AF_UNIX",
    ]


def _command_line(words: Sequence[str]) -> str:
    """Join words into a quoted command line for a systemd setting such as ExecStart.

    A $ is doubled, because systemd expands variables in those settings, and only there.
    """
    return " ".join(_quoted(word.replace("$", "$$")) for word in words)


def _quoted(word: str) -> str:
    if _PLAIN_WORD.fullmatch(word):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
