"""CRC_A (ISO 14443-3, annex B)."""

from binascii import crc_hqx

# It is the CCITT CRC with every bit order reversed.
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_MIRRORED_PRESET = 0xC6C6


def with_crc_a(frame: bytes) -> bytes:
    """Append its CRC to a frame."""
    crc = crc_hqx(frame.translate(_MIRRORED), _MIRRORED_PRESET)
    return frame + crc.to_bytes(2).translate(_MIRRORED)


def without_crc_a(frame: bytes) -> bytes | None:
    """Strip a frame's CRC, or return None if that is wrong."""
    return frame[:-2] if len(frame) > 2 and with_crc_a(frame[:-2]) == frame else None
