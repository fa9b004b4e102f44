"""ISO 15693-3, the reader's side, at the high rate and with one subcarrier."""

from atr.card import Card, Family, Kind
from bridge.modules.air.frames import FrontEnd, Silence, exchange
from bridge.wire.trace import OPEN, Secrecy
from ifd.effort import EFFORT
from ifd.errors import Declined, Garbled, Refused
from ifd.formats.harmless import is_harmless
from ifd.formats.iso15693 import ERROR, UID_SIZE, Flag, Vicinity, addressed, is_refusal, maker_of

_TIMEOUT, _WRITE_TIMEOUT = 0.002, 0.021
"""A tag answers after 0.32 ms, or within 20 ms if it has written."""
_UID_BITS = 8 * UID_SIZE
_TEXAS_INSTRUMENTS = 0x07
_FLAGS_AND_COMMAND = Secrecy(2, 1)
_ONLY_THE_REPLYS_FLAGS = Secrecy(0, 1)
"""For a program's own frame, which may be meant for another family and begin with a secret."""
_EOF = b""


def find(front_end: FrontEnd, wanted: Card | None) -> Card:
    """The wanted tag; or else, of those that are there, always the same. Raises Refused."""
    if wanted is None:
        return Card(Kind.ISO15693, _anticollision(front_end)[1:])
    try:
        _inventory_of(front_end, wanted.uid)
    except Silence:  # A program may have told it to stay quiet.
        frame = addressed(bytes([Flag.HIGH_RATE, Vicinity.RESET_TO_READY]), wanted.uid)
        exchange(front_end, frame, _TIMEOUT, OPEN)
    return wanted


def _anticollision(front_end: FrontEnd) -> bytes:
    """Lengthen the mask by a bit while tags collide. That needs neither slots nor a position."""
    masks = [0]
    for bits in range(_UID_BITS + 1):
        for mask in masks:
            try:
                return _inventory(front_end, mask, bits)
            except Silence:
                continue
            except Garbled:
                break
        else:
            raise Silence
        masks = [mask, mask | 1 << bits] * EFFORT.short_frames  # One of the two has tags.
    raise Garbled("noise")


def _inventory_of(front_end: FrontEnd, uid: bytes) -> bytes:
    return _inventory(front_end, int.from_bytes(uid, "little"), _UID_BITS)


def _inventory(front_end: FrontEnd, mask: int, bits: int) -> bytes:
    """The DSFID and the UID of the one tag whose UID ends so. Raises Silence or Garbled."""
    head = bytes([Flag.HIGH_RATE | Flag.INVENTORY | Flag.ONE_SLOT, Vicinity.INVENTORY, bits])
    mask_bytes = mask.to_bytes((bits + 7) // 8, "little")
    reply = exchange(front_end, head + mask_bytes, _TIMEOUT, OPEN)
    if len(reply) != 2 + UID_SIZE or reply[0] & ERROR:
        raise Garbled("no reply to an inventory")
    return reply[1:]


class Tags:
    """The methods are `vicinity_command` and `exchange_vicinity` of `ifd.module`."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self._uid = b""
        self._wants_option = self._has_written = False

    def vicinity_command(self, uid: bytes, command: int, parameters: bytes) -> bytes:
        """Some tags write only with the option flag, and some only without.

        So until a tag has confirmed a write, each one that fails has the next try the other way.
        """
        if command == Vicinity.INVENTORY:
            return _inventory_of(self._front_end, uid)
        if uid != self._uid:
            self._uid, self._has_written = uid, False
            self._wants_option = maker_of(uid) == _TEXAS_INSTRUMENTS
        frame = addressed(bytes([Flag.HIGH_RATE, command]) + parameters, uid)
        if is_harmless(frame, Family.ISO15693):
            return self._carried_out(frame)
        option = Flag.OPTION if self._wants_option else 0
        try:
            reply = self._carried_out(bytes([frame[0] | option]) + frame[1:])
        except Refused:
            if not self._has_written:
                self._wants_option = not self._wants_option
            raise
        self._has_written = True
        return reply

    def exchange_vicinity(self, frame: bytes, shown: Secrecy = _ONLY_THE_REPLYS_FLAGS) -> bytes:
        frame = bytes([frame[0] & ~Flag.TWO_SUBCARRIERS | Flag.HIGH_RATE]) + frame[1:]
        may_write = not is_harmless(frame, Family.ISO15693)
        try:
            timeout = _WRITE_TIMEOUT if may_write else _TIMEOUT
            return exchange(self._front_end, frame, timeout, shown)
        except Silence:
            if not (may_write and frame[0] & Flag.OPTION):
                raise
        return exchange(self._front_end, _EOF, _TIMEOUT, shown)

    def _carried_out(self, frame: bytes) -> bytes:
        try:
            reply = self.exchange_vicinity(frame, _FLAGS_AND_COMMAND)
        except Silence:
            if frame[1] == Vicinity.STAY_QUIET:
                return b""
            raise
        if is_refusal(reply):
            raise Declined(f"error {reply[1:].hex()}")
        if not reply or reply[0] & ERROR:
            raise Refused(f"error {reply[1:].hex()}")
        return reply[1:]
