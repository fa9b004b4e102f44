"""The receiver's gain, which the MFRC522 and the PN532 both keep in RFCfgReg."""

_RX_GAIN = {18: 0b000, 23: 0b001, 33: 0b100, 38: 0b101, 43: 0b110, 48: 0b111}
GAINS = tuple(_RX_GAIN)
"""In dB."""


def nearest_gain(decibels: int) -> int:
    """The step of the chip's that comes closest."""
    return min(reversed(GAINS), key=lambda gain: abs(gain - decibels))


def with_gain(rf_cfg: int, decibels: int) -> int:
    """The register's value, with only the gain changed."""
    return rf_cfg & 0x8F | _RX_GAIN[decibels] << 4
