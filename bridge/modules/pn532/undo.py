"""Undoes a program's changes to those settings of a PN532 that the driver never writes itself."""

from bridge.modules.pn532.protocol import Command
from bridge.wire.link import Link

_LASTING = frozenset(range(0x6301, 0x6340)) - {0x6331, 0x6334, 0x6335, 0x6339, 0x633A}
"""The registers of the contactless unit (CIU), except its command, interrupts and FIFO."""
_FACTORY_ITEMS = {
    0x04: bytes.fromhex("00"),
    0x0C: bytes.fromhex("FF 17 85"),
    0x0D: bytes.fromhex("85 15 8A 85 08 B2 85 01 DA"),
}
"""The factory values of the RFConfiguration items (7.3.1), which cannot be read back."""


class Undo:
    """Records which PN532 settings a PC/SC program's raw chip commands change, and restores them.

    Its methods may raise ReplyLost or LinkDown, and may then be repeated.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._registers: dict[int, int] = {}
        self._items: set[int] = set()

    def note(self, command: int, data: bytes) -> None:
        """Record the PN532 settings that a program's command will change, before it is sent."""
        if command == Command.RF_CONFIGURATION:
            self._items |= set(data[:1]) & _FACTORY_ITEMS.keys()
        elif command == Command.WRITE_REGISTER:
            written = {int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 3)}
            if new := sorted((written & _LASTING) - self._registers.keys()):
                addresses = b"".join(address.to_bytes(2) for address in new)
                values = self._link.attempt(Command.READ_REGISTER, addresses, sizes=[len(new)])
                self._registers.update(zip(new, values or b"", strict=False))

    def run(self) -> None:
        """Restore every PN532 register and RF setting that a program's commands have changed."""
        for item in sorted(self._items):
            self._link.attempt(Command.RF_CONFIGURATION, bytes([item]) + _FACTORY_ITEMS[item])
        if writes := b"".join(at.to_bytes(2) + bytes([was]) for at, was in self._registers.items()):
            self._link.attempt(Command.WRITE_REGISTER, writes)
        self._registers, self._items = {}, set()
