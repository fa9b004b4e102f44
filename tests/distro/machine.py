"""The virtual machine from outside: its power, its USB sockets and the line to its agent."""

import os
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

from tests.distro.channel import Channel

_BOOT_SECONDS = 600
_QEMU = ["qemu-system-x86_64", "-nodefaults", "-display", "none", "-nic", "none", "-m", "2048"]
# At random addresses, tcg would translate each program anew each time that it starts.
_KERNEL_OPTIONS = "root=/dev/vda rw console=ttyS0 quiet mitigations=off norandmaps"


def accelerator(image: Path) -> str:
    """Inside another virtual machine, /dev/kvm may open and yet run no kernel."""
    if not os.access("/dev/kvm", os.R_OK | os.W_OK):
        return "tcg"
    # Without a disk the kernel panics, which ends qemu.
    trial = [*_QEMU, "-accel", "kvm", "-no-reboot", "-serial", "stdio", "-kernel", image / "kernel"]
    trial += ["-append", "console=ttyS0 quiet panic=-1"]
    try:
        done = subprocess.run(trial, stdin=subprocess.DEVNULL, capture_output=True, timeout=8)
    except subprocess.TimeoutExpired:
        return "tcg"
    return "kvm" if b"Unable to mount root" in done.stdout else "tcg"


class Machine(ExitStack):
    """Never changes `image`. The guest has `archive` as /dev/vdb."""

    def __init__(self, image: Path, archive: Path, console_log: Path, try_kvm: bool) -> None:
        super().__init__()
        self._image, self._archive, self._console_log = image, archive, console_log
        self._monitor, self._agent = Channel(), Channel()
        self.callback(self._monitor.close)
        self.callback(self._agent.close)
        self.accelerator = accelerator(image) if try_kvm else "tcg"

    def start(self) -> None:
        ends = [self._monitor.far_end, self._agent.far_end]
        qemu = subprocess.Popen(
            self._command(), stdin=subprocess.DEVNULL, pass_fds=[end.fileno() for end in ends]
        )
        self.callback(qemu.wait, 30)
        self.callback(qemu.kill)
        for end in ends:
            end.close()
        self._monitor.receive(30)
        self._order("qmp_capabilities")
        self._await_agent()

    def run(self, command: str, seconds: float) -> tuple[int, str]:
        self._agent.send(command=command, seconds=seconds)
        answer = self._agent.receive(seconds + 30)
        return answer["code"], answer["output"]

    def reboot(self) -> None:
        self.run("systemd-run --on-active=1 --timer-property=AccuracySec=1 systemctl reboot", 60)
        self._await_agent()

    def plug(self, usb_socket: int, serial_number: str, terminal: Path) -> None:
        """An FTDI adapter. qemu passes its baud rate on to the terminal."""
        name = f"adapter{usb_socket}"
        backend = {"type": "serial", "data": {"device": str(terminal)}}
        self._order("chardev-add", id=name, backend=backend)
        adapter = {"chardev": name, "port": str(usb_socket), "serial": serial_number}
        self._order("device_add", driver="usb-serial", id=name, **adapter)

    def unplug(self, usb_socket: int) -> None:
        name = f"adapter{usb_socket}"
        self._order("device_del", id=name)
        deadline = time.monotonic() + 30
        # The adapter lets go of its terminal a moment later.
        while "error" in (answer := self._ask("chardev-remove", id=name)):
            assert time.monotonic() < deadline, answer
            time.sleep(0.1)

    def _command(self) -> list[str]:
        options = [
            ("-accel", self.accelerator),
            ("-smp", "1"),  # With two, tcg can crash a kernel that is patching its own code.
            ("-kernel", self._image / "kernel"),
            ("-initrd", self._image / "initrd"),
            ("-append", _KERNEL_OPTIONS),
            ("-drive", f"file={self._image / 'disk'},format=raw,if=virtio,snapshot=on"),
            ("-drive", f"file={self._archive},format=raw,if=virtio,readonly=on"),
            ("-serial", f"file:{self._console_log}"),
            ("-chardev", f"socket,id=monitor,fd={self._monitor.far_end.fileno()}"),
            ("-mon", "monitor,mode=control"),
            ("-chardev", f"socket,id=agent,fd={self._agent.far_end.fileno()}"),
            ("-device", "virtio-serial"),
            ("-device", "virtserialport,chardev=agent,name=agent"),
            ("-device", "virtio-rng-pci"),
            ("-device", "qemu-xhci"),
        ]
        return [*_QEMU, *(str(word) for option in options for word in option)]

    def _await_agent(self) -> None:
        assert self._agent.receive(_BOOT_SECONDS) == {"booted": True}
        _, state = self.run("systemctl is-system-running --wait", _BOOT_SECONDS)
        assert state.strip() == "running", self.run("systemctl --failed", 60)[1]

    def _order(self, command: str, **arguments) -> None:
        answer = self._ask(command, **arguments)
        assert "error" not in answer, answer

    def _ask(self, command: str, **arguments) -> dict:
        self._monitor.send(execute=command, arguments=arguments)
        while "event" in (answer := self._monitor.receive(30)):
            pass
        return answer
