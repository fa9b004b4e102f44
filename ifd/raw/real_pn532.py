"""Where the module is a PN532, it gets whatever the imitation does not understand."""

from collections.abc import Callable, Mapping
from functools import partial

from atr.card import ISO_DEP_KINDS, Family
from ifd.effort import retry
from ifd.errors import CardGone, ExchangeInDoubt, ReplyLost, Unconfirmed
from ifd.formats.harmless import is_harmless
from ifd.formats.pn532 import ERROR, LISTINGS, TO_THE_CARD, CfgItem, ChipCommand
from ifd.module import Pn532Part
from ifd.outcome import once
from ifd.raw.registers import LONGEST_SEARCH
from ifd.slot.slot import Slot


class RealChip:
    def __init__(self, module: Pn532Part, slot: Slot) -> None:
        self._module = module
        self._slot = slot

    def ask(self, command: int, data: bytes) -> bytes:
        """A question, which no card notices."""
        if self._slot.is_paused:
            self._slot.pause()
        timeout = self._slot.setup.chip_timeout
        return retry(partial(self._module.chip_command, command, data, timeout))

    def command(
        self,
        command: int,
        data: bytes,
        registers: Mapping[int, int],
        timings: bytes,
        is_gentle: bool = False,
    ) -> bytes:
        """With these settings in force. Unless they are gentle, they cost the card its state."""
        slot, session, parameters = self._slot, self._slot.session, self._slot.parameters
        if session and command in TO_THE_CARD and parameters.field_on and not slot.is_driven:
            session.activate()
        slot.pause_for(command)
        set_up = self.ask if is_gentle else self._set_up
        if timings:
            set_up(ChipCommand.RF_CONFIGURATION, bytes([CfgItem.VARIOUS_TIMINGS]) + timings)
        if writes := b"".join(at.to_bytes(2) + bytes([value]) for at, value in registers.items()):
            set_up(ChipCommand.WRITE_REGISTER, writes)
        send = partial(self._module.chip_command, command, data, self._timeout(command))
        is_raw = command == ChipCommand.IN_COMMUNICATE_THRU
        family = session.card.family if session else Family.A
        if command in TO_THE_CARD and not is_harmless(data if is_raw else data[1:], family):
            return once(partial(self._change_the_card, send, is_raw), ExchangeInDoubt)
        reply = once(send, ExchangeInDoubt)
        if command in LISTINGS:
            parameters.field_on = True
            if session and any(reply[:1]) and not session.is_among(reply):
                slot.drop()
                raise CardGone
        return reply

    def restore(self) -> None:
        retry(self._module.restore_chip)

    def _timeout(self, command: int) -> float:
        """Only a smart card that keeps asking for time may hold the chip for long."""
        setup, session = self._slot.setup, self._slot.session
        is_smart = session is not None and session.card.kind in ISO_DEP_KINDS
        if command == ChipCommand.IN_DATA_EXCHANGE and is_smart:
            return setup.card_timeout
        return (
            min(setup.card_timeout, LONGEST_SEARCH)
            if command in TO_THE_CARD
            else setup.chip_timeout
        )

    def _change_the_card(self, send: Callable[[], bytes], is_raw: bool) -> bytes:
        """Raises Unconfirmed for any error: the chip takes even a tag's ACK for one."""
        if (session := self._slot.session) and is_raw:
            session.note_raw_frame()
        try:
            if not (reply := send()) or reply[0] & ERROR:
                raise Unconfirmed(reply)
        except (Unconfirmed, ReplyLost):
            if session and not is_raw:
                session.note_failed_exchange()
            raise
        return reply

    def _set_up(self, command: int, data: bytes) -> bytes:
        self._slot.pause_for(command)
        return self.ask(command, data)
