"""The way of a program's own frames to the card, for direct transmit and FF C2 alike.

A frame that the reader understands goes through the card's session, so that its guards hold.
Any other goes to the module's sender, and reaches the card as it is.
"""

import logging
from contextlib import suppress
from enum import Enum, auto

from atr.card import ISO_DEP_KINDS, Family, Kind
from ifd.effort import EFFORT
from ifd.errors import Refused, Unsupported
from ifd.formats.crc import with_crc
from ifd.formats.geometry import BLOCK_SIZE
from ifd.formats.opcodes import Mifare, TypeA
from ifd.raw.activation import ats_of
from ifd.raw.card_commands import TargetCommands, is_authentication
from ifd.raw.framing import ACK, STANDARD, Framing, RawAnswer, command_in
from ifd.raw.guards import Guards
from ifd.raw.real_pn532 import RealPn532
from ifd.raw.registers import Registers
from ifd.raw.senders import BitSender, sender_for
from ifd.sessions.session import CardSession
from ifd.slot.slot import Slot

log = logging.getLogger("ifdbridge")


class Selection(Enum):
    """The card's activation state, such as selected, as a program's commands have left it."""

    SELECTED = auto()
    BEFORE_RATS = auto()
    DESELECTED = auto()
    RELEASED = auto()


class Target:
    """Sends a program's raw frames to the card that the reader has reported to PC/SC.

    It also holds what the program has set up for them: the PN532's register values, and whether the
    card is selected.
    """

    def __init__(self, slot: Slot) -> None:
        self.selection = Selection.SELECTED
        self.registers = Registers()
        self._slot = slot
        self._guards = Guards(slot)
        self._sender = sender = sender_for(slot, self._guards, self.registers)
        self._followed: CardSession | None = None
        self.sends_bits = isinstance(sender, BitSender)
        """Whether the module sends frames bit for bit, and so reaches a card that no poll found."""
        self.real_pn532 = sender if isinstance(sender, RealPn532) else None
        """The module's own PN532, if it has one."""

    def reset(self) -> None:
        """Discard a program's raw-frame settings and half-sent commands, in a real PN532 too."""
        self.registers.reset()
        self._guards.reset()
        self.retune()
        if self.real_pn532:
            self.real_pn532.restore()

    def retune(self) -> None:
        """Treat the card on the antenna as selected, and give raw frames its standard framing."""
        self._followed = session = self._slot.session
        self.registers.tune(session.card.family if session else Family.A)
        self.set_selection(Selection.SELECTED)

    def follow_the_card(self) -> None:
        """Reset the CRC, parity and bit count of raw frames if a card has come or gone."""
        if self._slot.session is not self._followed:
            self.retune()

    def select(self, session: CardSession, with_rats: bool = True) -> None:
        """Record that the card has just been reactivated for a program, with or without RATS."""
        lacks_rats = session.card.kind is Kind.ISO_DEP_A and not with_rats
        self.set_selection(Selection.BEFORE_RATS if lacks_rats else Selection.SELECTED)

    def set_selection(self, selection: Selection) -> None:
        """Record the card's activation state, such as selected; drop any half-sent command."""
        self.selection = selection
        self._slot.takeover.end_activation()
        self._slot.program.first_half = b""

    def takes(self, frame: bytes) -> bool:
        """Return whether the card's activation state, such as selected, lets it accept a command.

        Before RATS only the commands of a MIFARE Classic are possible.
        """
        session = self._slot.session
        if self.selection is Selection.BEFORE_RATS and session:
            return is_authentication(frame) or session.as_classic is not None
        return self.selection not in (Selection.RELEASED, Selection.BEFORE_RATS)

    def chain(self, part: bytes) -> None:
        """Keep one part of a long APDU for a smart card, until its last part comes."""
        self._commands_for(self._slot.powered_session()).chain(part)

    def exchange(self, frame: bytes) -> bytes:
        """Send the card a whole command or APDU, and return its answer, which is empty for an ACK.

        Raises Unsupported, with nothing sent, for a command that only a real PN532 could send.
        """
        try:
            return self._through_session(frame, raw=False)
        except Unsupported:
            card = self._slot.addressed_card
            is_smart = card is not None and card.kind in ISO_DEP_KINDS
            # An authentication needs Crypto1, which only the module knows.
            if self.real_pn532 or is_smart or is_authentication(frame):
                raise
        if self.sends_bits and frame[0] == Mifare.WRITE and len(frame) == 2 + BLOCK_SIZE:
            self._guards.admit(frame, STANDARD)  # Refuse it before the card awaits the data.
            self._sender.send(frame[:2], STANDARD)
            frame = frame[2:]
        answer = self._sender.send(frame, STANDARD)
        return b"" if answer.last_bits else answer.data

    def interpret(self, frame: bytes, framing: Framing) -> RawAnswer:
        """Run the command in a raw frame by the reader's own card operations, such as its read.

        Returns the answer as it would be on the air. Raises Unsupported for a frame that matches no
        such operation.
        """
        card = self._slot.card
        is_type_a = card is not None and card.family is Family.A
        command = command_in(frame, framing)
        if not command or not (is_type_a or framing == STANDARD):
            raise Unsupported
        answer = self._through_session(command, raw=True)
        if not answer:
            return ACK
        return RawAnswer(answer if framing.checks_crc else with_crc(answer))

    def transceive(self, frame: bytes, framing: Framing) -> RawAnswer:
        """Run a raw frame's command by the reader's own card operations, such as its block read.

        A frame that matches no such operation is sent to the card as it is.
        """
        with suppress(Unsupported):
            return self.interpret(frame, framing)
        return self._sender.send(frame, framing)

    def send(self, frame: bytes, framing: Framing) -> RawAnswer:
        """Check a raw frame for safety, send it to the card, and return the card's answer."""
        self.follow_the_card()
        self.check_back_door(frame)
        try:
            return self.transceive(frame, framing)
        except Unsupported:
            if not self.is_ignored(frame):
                raise
        raise Refused("no answer")

    def is_ignored(self, frame: bytes) -> bool:
        """Return whether the card would ignore a raw frame that the RFID module cannot send."""
        session = self._slot.session
        return self.real_pn532 is None and session is not None and session.memory.ignores(frame)

    def check_back_door(self, frame: bytes) -> None:
        """Raise Refused if a raw write could reach two unlocked "magic" MIFARE Classic clones.

        The unlock command opens every such card in the field. So before the first write, block 0 is
        read to check that only the card that PC/SC sees answers.
        """
        is_due = self._guards.back_door.take_check(frame)
        card = self._slot.card
        if not (is_due and card and self._slot.takeover.program_activates):
            return
        for _ in range(EFFORT.short_frames):
            with suppress(Refused):  # The answers of two cards collide.
                if self.send(bytes([Mifare.READ, 0]), STANDARD).data.startswith(card.uid):
                    return
        self._slot.hand_over()  # The field reset locks the cards again.
        log.warning("Refused a write by the back door: another card may have opened it.")
        raise Refused("the announced card has not answered alone")

    def _through_session(self, frame: bytes, raw: bool) -> bytes:
        if (session := self._slot.session) is None:
            raise Unsupported
        self._slot.field.require_on()
        classic = session.as_classic
        lacks_key = classic and not (classic.is_authenticated or is_authentication(frame))
        if lacks_key and self._slot.takeover.program_activates:
            raise Unsupported  # The session would refuse it, but a "magic" card may be unlocked.
        if self.selection is Selection.BEFORE_RATS:
            if raw and len(frame) == 2 and frame[0] == TypeA.RATS:
                if classic:
                    session.reactivate()
                self.set_selection(Selection.SELECTED)
                return ats_of(session.card)
            if not self.takes(frame):
                raise Refused("the card waits for RATS")
        return self._commands_for(session).send(frame, raw)

    def _commands_for(self, session: CardSession) -> TargetCommands:
        with_rats = self.selection is not Selection.BEFORE_RATS
        return TargetCommands(session, self._slot.program, with_rats)
