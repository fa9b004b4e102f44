"""Implements the reader's side of ISO 15693-3, at the high data rate and with one subcarrier."""

from atr.card import Card, Family, Kind
from bridge.modules.air.frames import FrontEnd, Silence, exchange
from bridge.wire.trace import OPEN, Secrecy
from ifd.effort import EFFORT
from ifd.errors import Declined, Garbled, Refused
from ifd.formats.harmless import is_harmless
from ifd.formats.iso15693 import ERROR, UID_SIZE, Flag, Vicinity, addressed, is_refusal, maker_of

_TIMEOUT, _WRITE_TIMEOUT = 0.002, 0.021
"""The seconds to wait for a tag's answer. ISO 15693-3 gives it 0.32 ms, and 20 ms for a write."""
_UID_BITS = 8 * UID_SIZE
_TEXAS_INSTRUMENTS = 0x07
_FLAGS_AND_COMMAND = Secrecy(2, 1)
_ONLY_THE_REPLYS_FLAGS = Secrecy(0, 1)
"""What may be logged of a program's own frame, which may begin with a secret."""
_EOF = b""


def find(front_end: FrontEnd, wanted: Card | None) -> Card:
    """Find the wanted ISO 15693 tag, or any tag if none is wanted. Raises Refused without one.

    Of several tags in the field, the anticollision always picks the same.
    """
    if wanted is None:
        return Card(Kind.ISO15693, _anticollision(front_end)[1:])
    try:
        _inventory_of(front_end, wanted.uid)
    except Silence:  # A program may have sent the tag STAY QUIET.
        frame = addressed(bytes([Flag.HIGH_RATE, Vicinity.RESET_TO_READY]), wanted.uid)
        exchange(front_end, frame, _TIMEOUT, OPEN)
    return wanted


def _anticollision(front_end: FrontEnd) -> bytes:
    """Single out one of the ISO 15693 tags in the field, and return its DSFID and UID.

    The inventory's mask grows by a bit while tags collide. That needs neither time slots nor the
    position of the collision.
    """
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
        # One of the two longer masks matches some tag.
        masks = [mask, mask | 1 << bits] * EFFORT.short_frames
    raise Garbled("noise")


def _inventory_of(front_end: FrontEnd, uid: bytes) -> bytes:
    return _inventory(front_end, int.from_bytes(uid, "little"), _UID_BITS)


def _inventory(front_end: FrontEnd, mask: int, bits: int) -> bytes:
    """Send an ISO 15693 inventory for the tags whose UID's low `bits` bits equal the mask.

    Returns the tag's DSFID and UID. Raises Silence if no tag answers, and Garbled if several do.
    """
    head = bytes([Flag.HIGH_RATE | Flag.INVENTORY | Flag.ONE_SLOT, Vicinity.INVENTORY, bits])
    mask_bytes = mask.to_bytes((bits + 7) // 8, "little")
    reply = exchange(front_end, head + mask_bytes, _TIMEOUT, OPEN)
    if len(reply) != 2 + UID_SIZE or reply[0] & ERROR:
        raise Garbled("no reply to an inventory")
    return reply[1:]


class Tags:
    """Sends commands and raw frames to ISO 15693 tags, through a bare front-end chip."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end
        self._uid = b""
        self._wants_option = self._has_written = False

    def vicinity_command(self, uid: bytes, command: int, parameters: bytes) -> bytes:
        """Send a command to the ISO 15693 tag with this UID. Return its reply without the flags.

        Some tags write only with the option flag, and some only without. So until a tag has
        confirmed a write, each write that fails makes the next one try the other way.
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
        """Send an ISO 15693 tag a raw frame, and return its reply with the flags.

        After a write with the option flag, the tag replies only to an EOF, which is sent here too.
        """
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
