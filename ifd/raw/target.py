"""The way of an application's own frames to the card, for direct transmit and FF C2 alike.

What the reader understands goes through the card's session, so that its guards hold. The rest
goes to the card as it is, where the module can send it.
"""

from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from atr.card import ISO_DEP_KINDS, Family, Kind
from ifd.emulated_pn532.listing import ats_of
from ifd.errors import Refused, Unconfirmed, Unsupported
from ifd.formats.crc import with_crc, without_crc
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.harmless import is_harmless
from ifd.formats.opcodes import Mifare, TypeA
from ifd.module import Module
from ifd.outcome import once
from ifd.raw.card_commands import TargetCommands, is_authentication
from ifd.raw.guards import (
    BackDoorGuard,
    IdentityGuard,
    command_in,
    disturbs,
    for_card,
)
from ifd.raw.registers import Framing
from ifd.sessions.session import CardSession
from ifd.slot.slot import Slot

ACK = b"\x0a"  # Four bits (MF1S50YYX_V1, 9.3).


class Selection(Enum):
    """As the application believes it to be."""

    SELECTED = auto()
    BEFORE_RATS = auto()
    DESELECTED = auto()
    RELEASED = auto()


@dataclass(frozen=True, slots=True)
class RawAnswer:
    data: bytes
    last_bits: int = 0


class Target:
    def __init__(self, slot: Slot) -> None:
        self.selection = Selection.SELECTED
        self.back_door = BackDoorGuard()
        self._slot = slot
        self._guard = IdentityGuard()
        self._is_taken_over = False

    @property
    def is_taken_over(self) -> bool:
        """Whether the application is activating the card by frames of its own."""
        return self._is_taken_over and self._slot.is_driven

    def select(self, session: CardSession, with_rats: bool = True) -> None:
        """It has just been activated anew."""
        lacks_rats = session.card.kind is Kind.ISO_DEP_A and not with_rats
        self.leave(Selection.BEFORE_RATS if lacks_rats else Selection.SELECTED)

    def leave(self, selection: Selection) -> None:
        self._is_taken_over, self.selection = False, selection
        self._slot.setup.first_half = b""

    def takes(self, frame: bytes) -> bool:
        """Whether InDataExchange can carry this. Before RATS it serves only a Classic."""
        if self.selection is Selection.BEFORE_RATS and (session := self._slot.session):
            return is_authentication(frame) or session.as_classic is not None
        return self.selection not in (Selection.RELEASED, Selection.BEFORE_RATS)

    def chain(self, part: bytes) -> None:
        self._commands_for(self._slot.powered_session()).chain(part)

    def exchange(self, frame: bytes) -> bytes:
        """As InDataExchange. Raises Unsupported for a frame that was not sent."""
        try:
            return self._understand(frame, raw=False)
        except Unsupported:
            card = self._slot.session and self._slot.session.card
            if card and card.kind in ISO_DEP_KINDS:
                raise
        if is_authentication(frame):  # Only the module knows Crypto1.
            raise Unsupported
        is_write = frame[0] == Mifare.WRITE and len(frame) == 2 + BLOCK_SIZE
        if is_write and self._slot.module.bits:
            self.admit(frame, Framing())  # Before the card awaits the data.
            self._send(frame[:2], Framing())
            frame = frame[2:]
        answer = self._send(frame, Framing())
        return b"" if answer.last_bits else answer.data

    def transceive(self, frame: bytes, framing: Framing) -> RawAnswer:
        """As `exchange`, for a frame as it goes over the air."""
        is_type_a = self._slot.session and self._slot.session.card.family is Family.A
        if (is_type_a or framing == Framing()) and (command := command_in(frame, framing)):
            with suppress(Unsupported):
                if not (answer := self._understand(command, raw=True)):
                    return RawAnswer(ACK, last_bits=4)
                return RawAnswer(answer if framing.checks_crc else with_crc(answer))
        return self._send(frame, framing)

    def admit(self, frame: bytes, framing: Framing) -> bool:
        """This frame is about to go past the session. Returns whether it `disturbs`.

        Raises BadData if it must not.
        """
        card = self._slot.session.card if self._slot.session else None
        is_storage_a = card is None or (card.family is Family.A and card.kind not in ISO_DEP_KINDS)
        if is_storage_a and not self._slot.settings.allow_bad_trailers:
            self._guard.check(command_in(frame, framing) or b"", len(card.uid) if card else None)
        if len(frame) == 1 and framing.last_bits and not self.is_taken_over:  # Such as REQA.
            self._slot.hand_over()
        self.back_door.note(frame, framing)
        is_disturbing = disturbs(frame, framing, card)
        self._is_taken_over |= is_disturbing
        return is_disturbing

    def _understand(self, frame: bytes, raw: bool) -> bytes:
        if (session := self._slot.session) is None:
            raise Unsupported
        self._slot.powered_session()
        classic = session.as_classic
        lacks_key = classic and not (classic.is_authenticated or is_authentication(frame))
        if lacks_key and self.is_taken_over:
            raise Unsupported  # The session would refuse it, but a "magic" card may stand open.
        if self.selection is Selection.BEFORE_RATS:
            if raw and len(frame) == 2 and frame[0] == TypeA.RATS:
                if classic:
                    session.reactivate()
                self.leave(Selection.SELECTED)
                return ats_of(session.card)
            if not self.takes(frame):
                raise Refused("the card waits for RATS")
        return self._commands_for(session).send(frame, raw)

    def _commands_for(self, session: CardSession) -> TargetCommands:
        with_rats = self.selection is not Selection.BEFORE_RATS
        return TargetCommands(session, self._slot.setup, with_rats)

    def _send(self, frame: bytes, framing: Framing) -> RawAnswer:
        slot, module, session = self._slot, self._slot.module, self._slot.session
        if not (module.bits or self._fits_a_plain_module(frame, framing)):
            raise Unsupported
        if not slot.parameters.field_on:
            raise Refused("the field is off")
        family = session.card.family if session else slot.setup.family
        if family not in module.families:
            raise Refused("the module cannot speak to such a card")
        if session:
            frame = for_card(frame, framing, session.card)
        is_disturbing = self.admit(frame, framing)
        if session and not slot.is_driven:
            session.activate()
        slot.yield_to_application(activating=is_disturbing)
        harmless = framing.parity and is_harmless(frame, family)
        if session and not harmless:
            session.note_raw_frame()
        exchange = partial(_exchange, module, family, frame, framing, is_disturbing)
        return once(exchange, Unconfirmed, harmless)

    def _fits_a_plain_module(self, frame: bytes, framing: Framing) -> bool:
        """One that sends whole frames to a storage card. A real chip can do better."""
        module, session = self._slot.module, self._slot.session
        if session is None or not module.frames or module.pn532:
            return False
        is_plain = framing == Framing() and not disturbs(frame, framing, session.card)
        return is_plain and session.card.kind is Kind.TYPE_2


def _exchange(
    module: Module, family: Family, frame: bytes, framing: Framing, is_disturbing: bool
) -> RawAnswer:
    if not module.bits:
        assert module.frames
        data = module.frames.exchange_frame(frame)
        return RawAnswer(data) if data else RawAnswer(ACK, last_bits=4)
    sent = with_crc(frame, family) if framing.adds_crc else frame
    data, last_bits = module.bits.exchange_bits(
        family, sent, framing.last_bits, framing.parity, is_disturbing
    )
    if not framing.checks_crc or (data, last_bits) == (ACK, 4):
        return RawAnswer(data, last_bits)
    if (plain := without_crc(data, family)) is None:
        raise Refused("a NAK, or a damaged answer")
    return RawAnswer(plain)
