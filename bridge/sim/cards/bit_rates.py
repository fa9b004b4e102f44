"""This file reads and writes the byte in which a smart card lists its bit rates.

That byte is TA(1) of an ATS (ISO 14443-4, 5.2.4), or the first of an ATQB's protocol info.
"""

#: The bit rates to the card and from it. 0, 1, 2 and 3 are 106, 212, 424 and 848 kbit/s.
Rates = tuple[int, int]
SLOWEST: Rates = (0, 0)

ONLY_106, UP_TO_212, SAME_BOTH_WAYS = 0x00, 0x11, 0x80
_RESERVED, _HAS_TA = 0x08, 0x10


def offers(listed: int, rates: Rates) -> bool:
    """Return whether an ISO 14443 card's bit rate byte, such as TA(1), allows two bit rates.

    One rate is for frames to the card, and the other for frames from the card.
    """
    out, back = rates
    wanted = _bit_for(out) | _bit_for(back) << 4
    if wanted and listed & _RESERVED:
        return False
    return listed & wanted == wanted and (out == back or not listed & SAME_BOTH_WAYS)


def _bit_for(rate: int) -> int:
    """Return the mask that stands for a bit rate in a nibble of an ATS's TA(1) byte.

    The mask is 0 for 106 kbit/s.
    """
    return 1 << (rate - 1) if rate else 0


def listed_in(ats: bytes) -> int:
    """Return the bit rate byte TA(1) of an ISO 14443-4 card's ATS.

    If the ATS has no TA(1), return the value which means that only 106 kbit/s is supported.
    """
    return ats[2] if len(ats) > 2 and ats[1] & _HAS_TA else ONLY_106


def ats_listing(ats: bytes, listed: int) -> bytes:
    """Return a copy of an ATS whose bit rate byte, TA(1), is set to `listed`."""
    t0 = ats[1] if len(ats) > 1 else 0x02
    body = bytes([t0 | _HAS_TA, listed]) + ats[3 if t0 & _HAS_TA else 2 :]
    return bytes([1 + len(body)]) + body
