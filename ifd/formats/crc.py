"""The CRCs of frames on the air: ISO 14443-3, annex B; ISO 15693-3; JIS X 6319-4."""

from binascii import crc_hqx

from atr.card import Family

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_MIRRORED_PRESET_A, _ONES = 0xC6C6, 0xFFFF


def with_crc(frame: bytes, family: Family = Family.A) -> bytes:
    """Return a frame with the CRC of its card family appended.

    Every family has the CCITT CRC, and all but FeliCa have it with the bit order reversed.
    """
    if family is Family.FELICA:
        return frame + crc_hqx(frame, 0).to_bytes(2)
    preset, inversion = (_MIRRORED_PRESET_A, 0) if family is Family.A else (_ONES, _ONES)
    crc = crc_hqx(frame.translate(_MIRRORED), preset) ^ inversion
    return frame + crc.to_bytes(2).translate(_MIRRORED)


def without_crc(frame: bytes, family: Family = Family.A) -> bytes | None:
    """Return a frame without its two CRC bytes, or None if the CRC is wrong."""
    return frame[:-2] if len(frame) > 2 and with_crc(frame[:-2], family) == frame else None
