"""Takes back what an application has set in a PN532, beyond what the driver always sets."""

from bridge.modules.pn532.protocol import Command
from bridge.wire.link import Link

_LASTING = frozenset(range(0x6301, 0x6340)) - {0x6331, 0x6334, 0x6335, 0x6339, 0x633A}
"""The CIU's registers, but for its command, its interrupt requests and its FIFO."""
_FACTORY_ITEMS = {
    0x04: bytes.fromhex("00"),
    0x0C: bytes.fromhex("FF 17 85"),
    0x0D: bytes.fromhex("85 15 8A 85 08 B2 85 01 DA"),
}
"""Of RFConfiguration (7.3.1), which cannot be read back."""


class Undo:
    """Both methods raise ReplyLost and LinkDown, and may then be repeated."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._registers: dict[int, int] = {}
        self._items: set[int] = set()

    def note(self, command: int, data: bytes) -> None:
        """Before the chip gets this command."""
        if command == Command.RF_CONFIGURATION:
            self._items |= set(data[:1]) & _FACTORY_ITEMS.keys()
        elif command == Command.WRITE_REGISTER:
            written = {int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 3)}
            if new := sorted((written & _LASTING) - self._registers.keys()):
                addresses = b"".join(address.to_bytes(2) for address in new)
                values = self._link.attempt(Command.READ_REGISTER, addresses, sizes=[len(new)])
                self._registers.update(zip(new, values or b"", strict=False))

    def run(self) -> None:
        for item in sorted(self._items):
            self._link.attempt(Command.RF_CONFIGURATION, bytes([item]) + _FACTORY_ITEMS[item])
        if writes := b"".join(at.to_bytes(2) + bytes([was]) for at, was in self._registers.items()):
            self._link.attempt(Command.WRITE_REGISTER, writes)
        self._registers, self._items = {}, set()
