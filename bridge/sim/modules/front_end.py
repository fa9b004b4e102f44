"""This file is the reader's side of ISO 14443 type A and MIFARE, for the simulated firmwares."""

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
    """This error means that the reader found a MIFARE Classic block not to be in value format.

    The card has refused nothing, and stays authenticated.
    """


def is_ciphered(field: Field) -> bool:
    """Return whether a MIFARE Classic in the field is authenticated, and so expects
    Crypto1 frames.
    """
    return field.family == "a" and any(
        isinstance(card, classic.Classic) and card.authenticated is not None for card in field.cards
    )


class TypeAFrontEnd:
    """This part of a simulated firmware activates ISO 14443 type A cards and sends
    MIFARE commands.
    """

    def __init__(self, field: Field) -> None:
        self._field = field
        self._levels_passed: list[bytes] = []
        # The UID and SAK of a card that anticollision had to select to see where its UID ends.
        self._selected_early: tuple[bytes, int] | None = None
        self._cipher_failed = False
        #: The UID of the card last selected, which need not be the card in the field.
        self.uid = b""
        #: Whether anticollision has met a second card since the last request.
        self.collided = False

    def transceive(self, frame: bytes) -> bytes:
        """Send one frame to the type A cards in the field, and return the answer or raise
        CardError.
        """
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
        """Send one REQA, or a WUPA with `wake`, and return the ATQA with its low byte first.

        The request is never repeated. If several cards answer, their ATQAs are ORed.
        """
        self._levels_passed, self._selected_early, self.collided = [], None, False
        self._field.rates = SLOWEST
        return self._field.overlay(WUPA if wake else REQA).data

    def anticollision(self) -> bytes:
        """Run ISO 14443-3 type A anticollision, and return the whole UID of the card that wins.

        The last cascade level is left for `select` to complete.
        """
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
        """Select the ISO 14443 type A card that has this UID, and return its SAK."""
        early, self._selected_early = self._selected_early, None
        sak = early[1] if early and early[0] == uid else self._select_levels(uid)
        self.uid = uid
        return sak

    def activate(self, *, wake: bool) -> tuple[bytes, int]:
        """Activate a type A card by request, anticollision and select, and return its
        ATQA and SAK.
        """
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
        """Read a MIFARE Classic's block, and raise NotAValueBlock unless it is in value format."""
        data = self.read(block)
        if not value_block.is_valid(data):
            raise NotAValueBlock
        return data

    def store_value(self, block: int, value: bytes) -> None:
        """Format a MIFARE Classic's block as a value block that holds the four bytes of `value`."""
        self.write(block, value_block.encode(value, block))

    def change_value(self, command: int, block: int, amount: bytes) -> None:
        """Increment or decrement a MIFARE Classic's value block, and transfer the result back to
        it.
        """
        self.transceive(bytes([command, block]) + amount)
        self.transfer(block)

    def restore(self, block: int) -> None:
        """Load a MIFARE Classic's value block into the card's transfer buffer."""
        self.transceive(bytes([classic.RESTORE, block]) + bytes(4))

    def transfer(self, block: int) -> None:
        """Write a MIFARE Classic's transfer buffer to one of its blocks."""
        self.transceive(bytes([classic.TRANSFER, block]))

    def _resolve_level(self) -> bytes:
        """Run type A anticollision at one cascade level, and return its four UID bytes and their
        BCC.

        At each bit where cards collide, the cards that sent a 1 go on.
        """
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
