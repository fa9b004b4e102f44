"""The PN5180's commands and registers, by their names in its data sheet (11.4.3, 11.5)."""

from enum import IntEnum, IntFlag

from atr.card import Family


class Command(IntEnum):
    WRITE_REGISTER_MULTIPLE = 0x03
    READ_REGISTER = 0x04
    READ_REGISTER_MULTIPLE = 0x05
    READ_EEPROM = 0x07
    SEND_DATA = 0x09
    READ_DATA = 0x0A
    MIFARE_AUTHENTICATE = 0x0C
    LOAD_RF_CONFIG = 0x11
    RF_ON = 0x16
    RF_OFF = 0x17


WRITING_THE_EEPROM = (0x06, 0x12)
"""WRITE_EEPROM and UPDATE_RF_CONFIG."""


class Action(IntEnum):
    """Of WRITE_REGISTER_MULTIPLE."""

    WRITE = 1
    OR = 2
    AND = 3


class Reg(IntEnum):
    SYSTEM_CONFIG = 0x00
    IRQ_STATUS = 0x02
    IRQ_CLEAR = 0x03
    TIMER1_RELOAD = 0x0C
    TIMER1_CONFIG = 0x0F
    CRC_RX_CONFIG = 0x12
    RX_STATUS = 0x13
    TX_CONFIG = 0x18
    CRC_TX_CONFIG = 0x19


class Irq(IntFlag):
    RX = 1 << 0
    TX = 1 << 1
    TX_RFOFF = 1 << 8
    TX_RFON = 1 << 9
    TIMER1 = 1 << 12
    RX_SOF_DET = 1 << 14
    TEMPSENS_ERROR = 1 << 16
    GENERAL_ERROR = 1 << 17


ALL_IRQS = 0xFFFFF
# Of SYSTEM_CONFIG.
COMMAND, TRANSCEIVE, CRYPTO_ON, SOFT_RESET = 0x07, 0x03, 1 << 6, 1 << 8
TIMING_SILENCE, TICK = 0x10083D, 256 / 13.56e6
"""TIMER1_CONFIG: from the end of sending to the start of an answer, with the slowest clock."""
# Of CRC_RX_CONFIG; the first of CRC_TX_CONFIG too.
CRC_ENABLE, ALIGN_SHIFT, RX_PARITY = 0x01, 6, 1 << 10
# Of TX_CONFIG.
START_SYMBOL_AND_DATA, TX_PARITY = 0x4C0, 1 << 11
# Of RX_STATUS.
BYTES, LAST_BITS_SHIFT, COLLISION_SHIFT = 0x1FF, 13, 19
DAMAGED, COLLISION = 0x3 << 16, 1 << 18

DIE_IDENTIFIER, DIE_IDENTIFIER_SIZE, PRODUCT_VERSION = 0x00, 16, 0x10
"""In the EEPROM."""
LONGEST_ANSWER = 508

RF_CONFIGS = {Family.A: 0x00, Family.B: 0x04, Family.FELICA: 0x08, Family.ISO15693: 0x0D}
"""The transmitter's, at the lowest rate (table 32). Each higher rate has the next."""
RECEIVER = 0x80
BYTE_TIMES = {Family.A: 85e-6, Family.B: 95e-6, Family.FELICA: 38e-6, Family.ISO15693: 302e-6}
"""On the air, at the lowest rate."""
