"""This file simulates the M102GPC's SAM slot, with its newer or older firmware (manual, 5.6)."""

from bridge.sim.cards.applet_cards import Sam
from bridge.sim.cards.card import NoAnswer
from bridge.sim.modules.field import Field
from bridge.sim.modules.module import Command, require
from bridge.sim.pace import Pace

_BAUD_RATES = (9600, 38400, 115200)
# ISO 7816-3's default waiting time at 9600 baud, in seconds. A working SAM keeps renewing it.
_WAITING_TIME = 1.0
# The most seconds for a reset: ten times the 25 ms that an ATR of 20 bytes takes at 9600 baud.
_LONGEST_RESET = 0.25
_ATRS = {
    "new": bytes.fromhex("3B 7D 94 00 00 4C 31 76 68 03 4C 4B 12 02 16 4F 95 2D"),
    "old": bytes.fromhex("3B 6D 00 00 57 44 29 46 41 86 93 05 6D B0 09 41 56"),
}


class SamSlot:
    """This class simulates the M102GPC reader's contact slot for a SAM (secure access module).

    A reset addresses it as slot 0, and an APDU as slot `number`. They find no SAM under any other
    number. The SAM's processing time is added to `field`, the simulated RF field, which times all
    the reader's commands. A reset has the baud rate's code from bit `rate_bit` upwards.
    """

    def __init__(
        self, field: Field, firmware: str | None, baud: int, number: int, rate_bit: int
    ) -> None:
        if firmware not in (None, *_ATRS):
            raise ValueError(f"sam is None, 'new' or 'old', not {firmware!r}")
        if baud not in _BAUD_RATES:
            raise ValueError(f"sam_baud is one of {list(_BAUD_RATES)}, not {baud!r}")
        if number not in (0, 1):
            raise ValueError(f"sam_number is 0 or 1, not {number!r}")
        if rate_bit not in (0, 1):
            raise ValueError(f"sam_rate_bit is 0 or 1, not {rate_bit!r}")
        self._field = field
        self._rate_bit = rate_bit
        self._number = number
        self._old = firmware == "old"
        self._baud = _BAUD_RATES[0]
        #: The SAM that is in the slot, or that would go back into it.
        self.last_card = Sam(_ATRS[firmware or "new"], baud)
        self.card = self.last_card if firmware else None

    def hold(self, card: Sam | None) -> None:
        """Insert a SAM (secure access module) into the simulated M102GPC reader's contact slot.

        It replaces any SAM that is there. Passing None empties the slot.
        """
        if self.card is not None and card is not self.card:
            self._field.cut_short(self.card)
        if card is not None and card is not self.card:
            self.last_card = card
            card.reset()
        elif card is None:
            self.last_card.reset()
        self.card = card

    def commands(self, max_data: int) -> dict[int, Command]:
        """Return the M102GPC's SAM commands by opcode, for the firmware version that is
        simulated.
        """
        if self._old:
            return {
                0x36: Command({1}, lambda data: self._set_baud(data[0])),
                0x37: Command({0}, lambda _: self._activate(self._card_in(0))),
                0x38: Command(range(1, max_data + 1), lambda apdu: self._exchange(0, apdu)),
            }
        return {
            0x19: Command({1}, self._reset),
            0x1A: Command(range(2, max_data + 1), self._exchange_by_number),
        }

    def _card_in(self, slot: int) -> Sam:
        if slot or self.card is None:
            raise NoAnswer
        return self.card

    def _set_baud(self, code: int) -> None:
        require(code < len(_BAUD_RATES))
        self._baud = _BAUD_RATES[code]

    def _reset(self, data: bytes) -> bytes:
        card = self._card_in(data[0] >> 4)
        self._set_baud((data[0] & 0x0F) >> self._rate_bit)
        # The manual's sample reply has one byte more than its ATR announces.
        return self._activate(card) + b"\x00"

    def _activate(self, card: Sam) -> bytes:
        atr = card.activate(self._baud)
        if self._field.pace is Pace.LONGEST:
            self._field.occupy(_LONGEST_RESET)
        return atr

    def _exchange_by_number(self, data: bytes) -> bytes:
        return self._exchange(data[0] - self._number, data[1:])

    def _exchange(self, slot: int, apdu: bytes) -> bytes:
        card = self._card_in(slot)
        require(card.baud == self._baud)
        response = card.transceive(apdu)
        if work := card.take_time_owed():
            self._field.wait_for(card, work, lambda silent_from: silent_from + _WAITING_TIME)
        return response
