"""This file names the PN5180's registers, and what LOAD_RF_CONFIG loads (data sheet, table 32)."""

from typing import NamedTuple

SYSTEM_CONFIG = 0x00
IRQ_STATUS = 0x02
IRQ_CLEAR = 0x03
TIMER1_RELOAD = 0x0C
TIMER1_CONFIG = 0x0F
CRC_RX_CONFIG = 0x12
RX_STATUS = 0x13
TX_CONFIG = 0x18
CRC_TX_CONFIG = 0x19
RF_STATUS = 0x1D
SYSTEM_STATUS = 0x24
COUNT = 0x2A
READ_ONLY = (IRQ_STATUS, RX_STATUS, RF_STATUS, SYSTEM_STATUS)

# SYSTEM_CONFIG
COMMAND, IDLE, TRANSCEIVE = 0x07, 0, 3
CRYPTO1_ON, SOFT_RESET = 1 << 6, 1 << 8
# IRQ_STATUS
RX_IRQ, TX_IRQ, IDLE_IRQ = 1 << 0, 1 << 1, 1 << 2
RF_OFF_IRQ, RF_ON_IRQ, TIMER1_IRQ = 1 << 8, 1 << 9, 1 << 12
RX_START_IRQ, GENERAL_ERROR_IRQ = 1 << 14, 1 << 17
# TIMER1_RELOAD and TIMER1_CONFIG
TIMER_COUNT = 0xFFFFF
TIMER_ENABLE, PRESCALED, START_NOW = 1 << 0, 1 << 2, 1 << 8
START_WHEN_SENT, STOP_AT_REPLY = 1 << 11, 1 << 20
# Both CRC_RX_CONFIG and CRC_TX_CONFIG. The kind is the CRC's preset, width and inversion.
WITH_CRC, CRC_KIND = 1 << 0, 0x3E
# CRC_RX_CONFIG
ALIGN_SHIFT, VALUES_AFTER_COLLISION, RX_PARITY, RX_ODD = 6, 1 << 9, 1 << 10, 1 << 11
# RX_STATUS
LAST_BITS_SHIFT, POSITION_SHIFT, LAST_POSITION = 13, 19, 0x7F
INTEGRITY_ERROR, PROTOCOL_ERROR, COLLISION = 1 << 16, 1 << 17, 1 << 18
# TX_CONFIG
START_SYMBOL, STOP_SYMBOL, TX_DATA, TX_PARITY, TX_ODD = 0xC0, 0x300, 1 << 10, 1 << 11, 1 << 12
# RF_STATUS
FIELD_ON, STATE_SHIFT = 1 << 17, 24

RX_BUFFER_SIZE = 508
#: A receiver's configuration has the transmitter's number plus this.
RECEIVER = 0x80
TRANSMITTERS, RECEIVERS = range(0x1D), range(RECEIVER, RECEIVER + 0x1D)


class Mode(NamedTuple):
    """A mode is the card family and bit rate code that a PN5180's transmitter or receiver is set
    to.
    """

    family: str
    rate: int = 0


#: This mode applies before any configuration is loaded, and in those that no simulated card uses.
NO_MODE = Mode("")
_MODES = {
    **{rate: Mode("a", rate) for rate in range(4)},
    **{0x04 + rate: Mode("b", rate) for rate in range(4)},
    0x08: Mode("felica", 1),
    0x09: Mode("felica", 2),
    0x0D: Mode("iso15693"),
}
MODES = {
    **_MODES,
    **{RECEIVER + number: mode for number, mode in _MODES.items()},
    # The transmitter 0E sends 0D's frames with a shallow modulation. The receiver 8E is left out,
    # since it is for 53 kbit/s.
    0x0E: Mode("iso15693"),
}

# The CRC and framing settings of each card family. The symbols' numbers are guesses, so a host must
# put back what it has read.
CRC_KINDS = {"a": 0x08, "b": 0x1A, "felica": 0x00, "iso15693": 0x1A, "": 0x00}
FRAMINGS = {
    "a": TX_DATA | TX_PARITY | TX_ODD,
    "b": TX_DATA | 0x240,
    "felica": TX_DATA | 0x040,
    "iso15693": TX_DATA | 0x240,
    "": TX_DATA,
}


def factory_configs() -> dict[int, dict[int, int]]:
    """Return the register values that each of the PN5180's RF configurations loads, by
    its number.
    """
    configs: dict[int, dict[int, int]] = {}
    for number in (*TRANSMITTERS, *RECEIVERS):
        family = MODES.get(number, NO_MODE).family
        crc = CRC_KINDS[family] | WITH_CRC
        if number in TRANSMITTERS:
            configs[number] = {TX_CONFIG: FRAMINGS[family], CRC_TX_CONFIG: crc}
        else:
            configs[number] = {CRC_RX_CONFIG: crc | (RX_PARITY | RX_ODD if family == "a" else 0)}
    return configs
