"""The way of an application's own frames to the card, for direct transmit and FF C2 alike.

What the reader understands goes through the card's session, so that its guards hold. The rest
goes to the card as it is, where the module can send it.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from atr.card import Family, Kind
from ifd.emulated_pn532.card_commands import TargetCommands
from ifd.emulated_pn532.listing import ats_of
from ifd.emulated_pn532.setup import Framing
from ifd.errors import Refused, Unconfirmed, Unsupported
from ifd.formats.crc import with_crc_a, without_crc_a
from ifd.formats.harmless import is_harmless
from ifd.formats.opcodes import TypeA
from ifd.module import FrontEndModule
from ifd.outcome import once
from ifd.sessions.session import CardSession
from ifd.slot import Slot

ACK = b"\x0a"  # Four bits (MF1S50YYX_V1, 9.3).
_HALT = bytes([TypeA.HLTA, 0])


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
        self._slot = slot
        self._commands: TargetCommands | None = None

    def select(self, session: CardSession, with_rats: bool = True) -> None:
        """It has just been activated anew."""
        self._commands = TargetCommands(session)
        lacks_rats = session.card.kind is Kind.ISO_DEP_A and not with_rats
        self.selection = Selection.BEFORE_RATS if lacks_rats else Selection.SELECTED

    def leave(self, selection: Selection) -> None:
        self._commands, self.selection = None, selection

    def exchange(self, frame: bytes, raw: bool = False) -> bytes:
        """Raises Unsupported for a frame that was not understood, and so not sent."""
        session = self._slot.powered_session()
        if self._commands is None or self._commands.session is not session:
            self._commands = TargetCommands(session)
        if self.selection is Selection.BEFORE_RATS:
            if not (raw and len(frame) == 2 and frame[0] == TypeA.RATS):
                raise Refused("the card waits for RATS")
            self.selection = Selection.SELECTED
            return ats_of(session.card)
        return self._commands.send(frame, raw, self._slot.setup.card_timeout)

    def transceive(self, frame: bytes, framing: Framing) -> RawAnswer:
        """As `exchange`, for a frame as it goes over the air."""
        try:
            return self._understand(frame, framing)
        except Unsupported:
            if not isinstance(module := self._slot.module, FrontEndModule):
                raise
        return self._send_bits(module, frame, framing)

    def _send_bits(self, module: FrontEndModule, frame: bytes, framing: Framing) -> RawAnswer:
        session = self._slot.session
        if session is None or not self._slot.parameters.field_on:
            raise Refused("no card, or no field")
        if not self._slot.is_driven:
            session.activate()
        # A block would put the module's own block numbers out of step.
        disturbs = framing != Framing() or session.card.kind is Kind.ISO_DEP_A or frame == _HALT
        self._slot.yield_to_application(activating=disturbs)
        send = partial(_exchange_bits, module, frame, framing, disturbs)
        return once(send, Unconfirmed, framing.parity and is_harmless(frame, Family.A))

    def _understand(self, frame: bytes, framing: Framing) -> RawAnswer:
        is_type_a = self._slot.session and self._slot.session.card.family is Family.A
        if framing != Framing() and not (is_type_a and framing.parity and not framing.last_bits):
            raise Unsupported
        if (plain := frame if framing.adds_crc else without_crc_a(frame)) is None:
            raise Unsupported
        answer = self.exchange(plain, raw=True)
        if not answer:
            return RawAnswer(ACK, last_bits=4)
        return RawAnswer(answer if framing.checks_crc else with_crc_a(answer))


def _exchange_bits(
    module: FrontEndModule, frame: bytes, framing: Framing, disturbs: bool
) -> RawAnswer:
    sent = with_crc_a(frame) if framing.adds_crc else frame
    data, last_bits = module.exchange_bits(sent, framing.last_bits, framing.parity, disturbs)
    if not framing.checks_crc or (data, last_bits) == (ACK, 4):
        return RawAnswer(data, last_bits)
    if (plain := without_crc_a(data)) is None:
        raise Refused("a NAK, or a damaged answer")
    return RawAnswer(plain)
