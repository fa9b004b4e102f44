"""The reader's side of ISO 14443 type A and MIFARE, which all the modules have in common."""

from contextlib import suppress

from bridge.sim.cards import classic, ultralight, value_block
from bridge.sim.cards.air_time import HALT_SILENCE
from bridge.sim.cards.bit_rates import SLOWEST
from bridge.sim.cards.card import CardError, NoAnswer
from bridge.sim.cards.type_a import (
    CASCADE_TAG,
    HLTA,
    REQA,
    SEL,
    SELECT,
    UID_INCOMPLETE,
    WUPA,
    anticollision_frame,
    cascade,
)
from bridge.sim.modules.field import Collision, Field


class NotAValueBlock(CardError):
    """The reader's own finding: the card has refused nothing, and stays authenticated."""


def is_ciphered(field: Field) -> bool:
    """Whether a card that hears the module expects Crypto1."""
    return field.family == "a" and any(
        isinstance(card, classic.Classic) and card.authenticated is not None for card in field.cards
    )


class TypeAFrontEnd:
    def __init__(self, field: Field) -> None:
        self._field = field
        self._levels_passed: list[bytes] = []
        # The UID and SAK of a card that anticollision had to select to see where its UID ends.
        self._selected_early: tuple[bytes, int] | None = None
        self._cipher_failed = False
        #: Of the card last selected, which need not be the card in the field.
        self.uid = b""
        #: Whether anticollision has met a second card since the last request.
        self.collided = False

    def transceive(self, frame: bytes) -> bytes:
        self._selected_early = None
        # Crypto1 is a stream cipher: after a frame that one side missed, the two disagree.
        if self._cipher_failed and is_ciphered(self._field):
            frame = b""
        try:
            answer = self._field.transceive("a", frame)
        except CardError:
            self._cipher_failed = True
            raise
        self._cipher_failed = False
        return answer

    def request(self, *, wake: bool) -> bytes:
        """One REQA or WUPA, never repeated. The ATQAs of all that answer, ORed, low byte first."""
        self._levels_passed, self._selected_early, self.collided = [], None, False
        self._field.rates = SLOWEST
        return self._field.overlay(WUPA if wake else REQA).data

    def anticollision(self) -> bytes:
        """The whole UID of the card that wins. Its last cascade level is left unselected."""
        self._selected_early = None
        while True:
            part = self._resolve_level()
            uid = b"".join(passed[1:4] for passed in self._levels_passed) + part[:4]
            if part[0] != CASCADE_TAG or len(self._levels_passed) == len(SEL) - 1:
                return uid
            sak = self._select_level(part)
            if not sak & UID_INCOMPLETE[0]:
                self._selected_early = uid, sak
                return uid
            self._levels_passed.append(part)

    def select(self, uid: bytes) -> int:
        """The SAK."""
        early, self._selected_early = self._selected_early, None
        sak = early[1] if early and early[0] == uid else self._select_levels(uid)
        self.uid = uid
        return sak

    def activate(self, *, wake: bool) -> tuple[bytes, int]:
        """Request, anticollision and select. The ATQA and the SAK."""
        return self.request(wake=wake), self.select(self.anticollision())

    def halt(self) -> None:
        # A card confirms by silence, so a reader cannot tell whether there was one.
        with suppress(NoAnswer):
            self.transceive(HLTA)
        self._field.occupy(HALT_SILENCE)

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

    def _resolve_level(self) -> bytes:
        """Four bytes and their BCC. Where cards differ, those with a 1 go on."""
        part, bits = bytes(5), 0
        while True:
            frame = anticollision_frame(len(self._levels_passed), part, bits)
            heard, skipped = self._field.overlay(frame), bits // 8
            if len(heard.data) != 5 - skipped:
                raise Collision
            known = int.from_bytes(frame[2:], "little")
            answered = int.from_bytes(heard.data, "little") << (8 * skipped)
            part = (known | answered).to_bytes(5, "little")
            if heard.collision is None:
                return part
            bits, self.collided = 8 * skipped + heard.collision + 1, True

    def _select_levels(self, uid: bytes) -> int:
        *leading, last = cascade(uid)
        if leading[: len(self._levels_passed)] != self._levels_passed:
            raise NoAnswer
        for part in leading[len(self._levels_passed) :]:
            self._select_level(part)
            self._levels_passed.append(part)
        sak = self._select_level(last)
        if last[0] == CASCADE_TAG and sak & UID_INCOMPLETE[0]:
            # These bytes were only the start of a longer UID.
            raise NoAnswer
        return sak

    def _select_level(self, part: bytes) -> int:
        sak = self.transceive(bytes([SEL[len(self._levels_passed)], SELECT]) + part)
        if len(sak) != 1:
            raise NoAnswer
        return sak[0]
