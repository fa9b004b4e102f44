"""Codes the receiver's gain, which the MFRC522 and the PN532 both keep in RFCfgReg."""

_RX_GAIN = {18: 0b000, 23: 0b001, 33: 0b100, 38: 0b101, 43: 0b110, 48: 0b111}
GAINS = tuple(_RX_GAIN)
"""The receiver gains that the chips offer, in dB."""


def nearest_gain(decibels: int) -> int:
    """Return the receiver gain in dB that the chip offers and is closest to the given one."""
    return min(reversed(GAINS), key=lambda gain: abs(gain - decibels))


def with_gain(rf_cfg: int, decibels: int) -> int:
    """Return a value of the chip's register RFCfgReg with the receiver gain, in dB, replaced."""
    return rf_cfg & 0x8F | _RX_GAIN[decibels] << 4
