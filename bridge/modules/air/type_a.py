"""Implements request, anticollision, select and halt for type A cards (ISO 14443-3)."""

from contextlib import suppress
from functools import reduce
from operator import xor

from bridge.modules.air.frames import Answer, FrontEnd, Silence, exchange, exchange_plain
from bridge.wire.trace import Secrecy
from ifd.effort import EFFORT
from ifd.errors import Refused
from ifd.formats.geometry import chunks

CASCADE_TAG = 0x88
"""The byte that begins a cascade level after which the UID goes on (ISO 14443-3, 6.5.4)."""
_REQA, _WUPA, _HLTA = b"\x26", b"\x52", b"\x50\x00"
_LEVELS, _SELECT = (0x93, 0x95, 0x97), 0x70
_UID_GOES_ON = 0x04
_UID_BITS = 32
_TIMEOUT = 0.001
"""The seconds to wait for a type A card's answer during its activation, or after HLTA.

ISO 14443-3 has the card answer after 91 us (6.2.1.1), and object to HLTA within 1 ms (6.4.3).
"""


def request(front_end: FrontEnd, wake: bool) -> int:
    """Send type A cards REQA, or WUPA to wake halted ones too, and return the ATQA.

    A collision between several cards' ATQAs (ISO 14443-3, 6.5.2) is no failure.
    """
    answer = exchange_plain(front_end, _WUPA if wake else _REQA, _TIMEOUT, last_bits=7)
    if len(answer.data) != 2 and not answer.collision:
        raise Refused("no ATQA")
    return int.from_bytes(answer.data[:2], "little")


def select_any(front_end: FrontEnd) -> tuple[bytes, int]:
    """Select the type A card that wins the anticollision, and return its UID and its SAK."""
    uid = b""
    for level in _LEVELS:
        part = _anticollision(front_end, level)
        sak = _select_level(front_end, level, part)
        # A UID of four bytes may begin like a longer one, and a SAK may claim anything.
        if not (sak & _UID_GOES_ON and part[0] == CASCADE_TAG) or level == _LEVELS[-1]:
            break
        uid += part[1:]
    return uid + part, sak


def select(front_end: FrontEnd, uid: bytes) -> int:
    """Select the type A card with a known UID, without anticollision, and return its SAK."""
    for level, part in zip(_LEVELS, chunks(cascaded(uid), 4), strict=False):
        sak = _select_level(front_end, level, part)
    return sak


def halt(front_end: FrontEnd) -> None:
    """Send the selected type A card HLTA, after which it answers only WUPA."""
    with suppress(Refused):  # A card confirms by silence.
        exchange(front_end, _HLTA, _TIMEOUT, Secrecy(len(_HLTA)))


def cascaded(uid: bytes) -> bytes:
    """Return a type A UID with the cascade tag (88) before each cascade level but the last.

    SELECT (ISO 14443-3, 6.5.4) and the PN53x chips take a UID in that form.
    """
    leading = (bytes([CASCADE_TAG]) + uid[at : at + 3] for at in range(0, len(uid) - 4, 3))
    return b"".join(leading) + uid[-4:]


def _select_level(front_end: FrontEnd, level: int, part: bytes) -> int:
    frame = bytes([level, _SELECT, *part, reduce(xor, part)])
    answer = exchange(front_end, frame, _TIMEOUT, Secrecy(len(frame), 1))
    if len(answer) != 1:
        raise Refused("no SAK")
    return answer[0]


def _anticollision(front_end: FrontEnd, level: int) -> bytes:
    """Run one cascade level's anticollision loop for type A cards (ISO 14443-3, 6.5.3).

    Returns the winning card's four UID bytes of that level. Raises Refused if they are damaged.
    """
    bits = known = 0
    while known <= _UID_BITS:
        answer = _ask_for_the_rest(front_end, level, bits, known)
        received = int.from_bytes(answer.data, "little") << (known // 8 * 8)
        bits |= (received >> known) << known
        if answer.collision is None:
            whole = (bits % (1 << (_UID_BITS + 8))).to_bytes(5, "little")
            if len(answer.data) != 5 - known // 8 or reduce(xor, whole):
                break
            return whole[:4]
        if known:
            # Chips differ in where they count a later collision from. The next bit is safe:
            # either all cards have it as it was received, or some have each value.
            known += 1
        else:
            known = answer.collision
            bits |= 1 << (known - 1)
        bits %= 1 << known
    raise Refused("a damaged UID")


def _ask_for_the_rest(front_end: FrontEnd, level: int, bits: int, known: int) -> Answer:
    whole, odd = divmod(known, 8)
    nvb = (2 + whole) << 4 | odd
    frame = bytes([level, nvb]) + bits.to_bytes((known + 7) // 8, "little")
    for _ in range(EFFORT.short_frames - 1):
        # ANTICOLLISION can be repeated: it changes nothing in a card that it matches.
        with suppress(Silence):
            return exchange_plain(front_end, frame, _TIMEOUT, odd, odd)
    return exchange_plain(front_end, frame, _TIMEOUT, odd, odd)
