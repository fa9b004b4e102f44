"""The frames that are known to leave a card's memory alone. Any other may change it."""

from atr.card import Family

_CRC_SIZE = 2
_R_BLOCKS_AND_DESELECT = dict.fromkeys((0xA3, 0xAB, 0xB2, 0xB3, 0xBA, 0xBB, 0xC2, 0xCA), 2)
"""ISO 14443-4. R(ACK) with block number 0 is left out: it starts like a Type 2 tag's WRITE."""

# By its first byte, how long such a frame is. The length keeps a write's data from passing for one.
_LONGEST: dict[Family, dict[int, int]] = {
    Family.A: {
        **_R_BLOCKS_AND_DESELECT,
        **dict.fromkeys((0x26, 0x52), 1),  # REQA, WUPA
        **dict.fromkeys((0x93, 0x95, 0x97), 7),  # ANTICOLLISION, SELECT
        **dict.fromkeys((0x50, 0xE0), 2),  # HLTA, RATS
        **dict.fromkeys((0x60, 0x61), 12),  # A Classic's authentication; GET_VERSION
        **dict.fromkeys((0x30, 0x39, 0x3C, 0x1A), 2),  # READ, READ_CNT, READ_SIG, AUTHENTICATE
        0x3A: 3,  # FAST_READ
        **dict.fromkeys((0x40, 0x43), 1),  # What opens a "magic" Classic
    },
    Family.B: {**_R_BLOCKS_AND_DESELECT, 0x05: 3, 0x1D: 9, 0x50: 5},  # REQB, ATTRIB, HLTB
    Family.TOPAZ: dict.fromkeys((0x78, 0x00, 0x01, 0x02, 0x10), 14),  # RID, and the four reads
}
_FELICA = (0x00, 0x02, 0x04, 0x06, 0x0A, 0x0C)
"""Polling, Request Service, Request Response, Read, Search Service Code, Request System Code."""


def is_harmless(frame: bytes, family: Family) -> bool:
    """Whether this frame, with or without its CRC, cannot change a card of this family."""
    if not frame:
        return True
    if family is Family.FELICA:
        return len(frame) > 1 and frame[1] in _FELICA
    longest = _LONGEST.get(family, {}).get(frame[0])
    return longest is not None and len(frame) <= longest + _CRC_SIZE
