"""The reader's side of ISO 14443 type A and MIFARE, which all the modules have in common."""

from contextlib import suppress

from bridge.sim.cards import classic, ultralight, value_block
from bridge.sim.cards.card import CardError, NoAnswer
from bridge.sim.cards.type_a import (
    ANTICOLLISION,
    CASCADE_TAG,
    HLTA,
    REQA,
    SEL,
    SELECT,
    WUPA,
    cascade,
)
from bridge.sim.modules.field import Field


class NotAValueBlock(CardError):
    """The reader's own finding: the card has refused nothing, and stays authenticated."""


class TypeAFrontEnd:
    def __init__(self, field: Field) -> None:
        self._field = field
        self._levels_passed: list[bytes] = []
        #: Of the card last selected, which need not be the card in the field.
        self.uid = b""

    def transceive(self, frame: bytes) -> bytes:
        return self._field.transceive("a", frame)

    def request(self, *, wake: bool) -> bytes:
        """One REQA or WUPA, never repeated. The ATQA, low byte first."""
        self._levels_passed = []
        return self.transceive(WUPA if wake else REQA)

    def anticollision(self) -> bytes:
        """The whole UID. Its last cascade level is left unselected."""
        while True:
            part = self.transceive(bytes([SEL[len(self._levels_passed)], ANTICOLLISION]))
            if part[0] != CASCADE_TAG:
                return b"".join(passed[1:4] for passed in self._levels_passed) + part[:4]
            self._select_level(part)
            self._levels_passed.append(part)

    def select(self, uid: bytes) -> int:
        """The SAK."""
        *leading, last = cascade(uid)
        if leading[: len(self._levels_passed)] != self._levels_passed:
            raise NoAnswer
        for part in leading[len(self._levels_passed) :]:
            self._select_level(part)
            self._levels_passed.append(part)
        sak = self._select_level(last)
        self.uid = uid
        return sak

    def activate(self, *, wake: bool) -> tuple[bytes, int]:
        """Request, anticollision and select. The ATQA and the SAK."""
        return self.request(wake=wake), self.select(self.anticollision())

    def halt(self) -> None:
        # A card confirms by silence, so a reader cannot tell whether there was one.
        with suppress(NoAnswer):
            self.transceive(HLTA)

    def authenticate(self, command: int, block: int, key: bytes) -> None:
        self.transceive(bytes([command, block]) + key + self.uid[-4:].rjust(4, b"\0"))

    def read(self, block: int) -> bytes:
        return self.transceive(bytes([classic.READ, block]))

    def write(self, block: int, data: bytes) -> None:
        self.transceive(bytes([classic.WRITE, block]) + data)

    def write_page(self, page: int, data: bytes) -> None:
        self.transceive(bytes([ultralight.WRITE, page]) + data)

    def read_value_block(self, block: int) -> bytes:
        data = self.read(block)
        if not value_block.is_sound(data):
            raise NotAValueBlock
        return data

    def store_value(self, block: int, value: bytes) -> None:
        self.write(block, value_block.encode(value, block))

    def change_value(self, command: int, block: int, amount: bytes) -> None:
        self.transceive(bytes([command, block]) + amount)
        self.transfer(block)

    def restore(self, block: int) -> None:
        self.transceive(bytes([classic.RESTORE, block]) + bytes(4))

    def transfer(self, block: int) -> None:
        self.transceive(bytes([classic.TRANSFER, block]))

    def _select_level(self, part: bytes) -> int:
        return self.transceive(bytes([SEL[len(self._levels_passed)], SELECT]) + part)[0]
