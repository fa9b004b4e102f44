"""The guest with its two modules, and the things that many steps do there."""

import json
import secrets
from dataclasses import dataclass, field

from tests.distro.machine import Machine
from tests.distro.module import Module
from tests.distro.shell import OWNER, Result, Shell
from tests.distro.sources import NEW, SCRIPTS

USE_CARD = f"/usr/bin/python3 {SCRIPTS}/use_card.py"
INSTALL_SECONDS = 1800


@dataclass
class Site:
    machine: Machine
    shell: Shell
    door: Module
    gate: Module
    files_at_first: set[str] = field(default_factory=set)
    _plugged: dict[str, tuple[int, str]] = field(default_factory=dict)

    def plug(self, module: Module, usb_socket: int, serial_number: str = "0001") -> str:
        """Returns the kernel's name for the port."""
        self.machine.plug(usb_socket, serial_number, module.terminal)
        self._plugged[module.name] = usb_socket, f"/dev/serial/by-path/*-usb-0:{usb_socket}:*"
        self.shell.wait_until(f"test -e {self._plugged[module.name][1]} && udevadm settle")
        return self.tty(module)

    def unplug(self, module: Module) -> None:
        usb_socket, link = self._plugged.pop(module.name)
        self.machine.unplug(usb_socket)
        module.tell("brownout")  # The adapter powers the module.
        self.shell.wait_until(f"test ! -e {link} && udevadm settle")

    def unplug_all(self) -> None:
        for module in (self.door, self.gate):
            if module.name in self._plugged:
                self.unplug(module)

    def tty(self, module: Module) -> str:
        return self.shell.value(f"basename $(realpath -e {self._plugged[module.name][1]})")

    def dev_install(self) -> None:
        self.shell.run(f"cd {NEW} && sudo ./dev install", OWNER, INSTALL_SECONDS)

    def apt(self, arguments: str) -> None:
        self.shell.run(f"sudo apt-get -y {arguments}", OWNER, INSTALL_SECONDS)

    def property(self, module: Module, name: str) -> str:
        """Of its service."""
        return self.shell.value(f"systemctl show -P {name} ifdbridge-{module.name}")

    def bridge_pid(self, module: Module) -> int:
        return int(self.property(module, "MainPID"))

    def await_status(self, module: Module, start: str) -> None:
        status = f"systemctl show -P StatusText ifdbridge-{module.name}"
        self.shell.wait_until(f"{status} | grep '^{start}'")

    def await_card(self, module: Module) -> None:
        self.shell.wait_until(f"{USE_CARD} '{module.name}'")

    def use_card(self, module: Module, user: str = "root", through: str = "") -> None:
        """At the first try, the reader has this module's card, with what was last written."""
        new = secrets.token_hex(16).upper()
        result = self.shell.run(f"{through} {USE_CARD} '{module.name}' {new}".strip(), user)
        expected = {"uid": module.uid, "before": module.block, "after": new}
        module.block = new
        seen = json.loads(result.lines("{")[0])
        assert seen == expected, f"{module.name} gave {seen}, not {expected}"

    def assert_works(self, *modules: Module) -> None:
        for module in modules:
            self.await_card(module)
            self.use_card(module)

    def assert_refused(self, module: Module, user: str, through: str = "") -> None:
        result = self.shell.attempt(f"{through} {USE_CARD} '{module.name}'".strip(), user)
        violation = "0X8010006A"  # SCARD_W_SECURITY_VIOLATION
        assert result.code and violation in result.output.upper(), result.output

    def doctor_is_content(self, user: str = "root", options: str = "") -> Result:
        result = self.shell.run(f"ifdbridge doctor {options}", user)
        assert result.lines("ok") and not result.lines("PROBLEM"), result.output
        assert "stop" not in result.output.lower(), result.output
        return result

    def doctor_complains(self, user: str = "root") -> Result:
        result = self.shell.attempt("ifdbridge doctor", user)
        assert result.code == 1 and result.lines("PROBLEM"), result.output
        return result
