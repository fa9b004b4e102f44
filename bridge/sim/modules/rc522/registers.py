"""This file names the MFRC522's registers, bits and commands (data sheet, 9.3 and 10.3).

They are plain numbers, since enums are slow to compare.
"""

COMMAND, COM_IRQ, DIV_IRQ, ERROR, STATUS_1, STATUS_2 = 0x01, 0x04, 0x05, 0x06, 0x07, 0x08
FIFO_DATA, FIFO_LEVEL, WATER_LEVEL, CONTROL, BIT_FRAMING, COLL = range(0x09, 0x0F)
MODE, TX_MODE, RX_MODE, TX_CONTROL, TX_ASK = range(0x11, 0x16)
MF_RX, SERIAL_SPEED, CRC_HIGH, CRC_LOW, VERSION = 0x1D, 0x1F, 0x21, 0x22, 0x37
MOD_WIDTH, RF_CFG = 0x24, 0x26
T_MODE, T_PRESCALER, T_RELOAD_HIGH, T_RELOAD_LOW, T_COUNTER_HIGH, T_COUNTER_LOW = range(0x2A, 0x30)

IDLE, CALC_CRC, TRANSMIT, NO_CHANGE, RECEIVE = 0x0, 0x3, 0x4, 0x7, 0x8
TRANSCEIVE, MF_AUTHENT, SOFT_RESET = 0xC, 0xE, 0xF
RECEIVER_OFF, POWER_DOWN = 0x20, 0x10

SET_IRQ, TX_IRQ, RX_IRQ, IDLE_IRQ = 0x80, 0x40, 0x20, 0x10
LO_ALERT_IRQ, ERROR_IRQ, TIMER_IRQ = 0x04, 0x02, 0x01
CRC_IRQ = 0x04
WRITE_ERROR, OVERFLOW, COLLISION = 0x80, 0x10, 0x08
CRC_ERROR, PARITY_ERROR, PROTOCOL_ERROR = 0x04, 0x02, 0x01

CRYPTO1_ON, FLUSH, START_SEND, STOP_TIMER, START_TIMER = 0x08, 0x80, 0x80, 0x80, 0x40
VALUES_AFTER_COLLISION, NO_POSITION = 0x80, 0x20
WITH_CRC, RATE, INVERTED, DRIVERS, FULL_MODULATION = 0x80, 0x70, 0x08, 0x03, 0x40
NO_PARITY, T_AUTO = 0x10, 0x80
AWAITING_START_SEND, TRANSMITTING, AWAITING_DATA, RECEIVING = 1, 3, 5, 6

FIFO_SIZE = 64
#: The receiver's gain in dB, by bits 4 to 6 of RFCfgReg (9.3.3.6).
GAINS = (18, 23, 18, 23, 33, 38, 43, 48)
#: The value that ModWidthReg must hold, by the code of the bit rate at which the chip sends.
MOD_WIDTHS = {0: 0x26, 1: 0x15, 2: 0x0A, 3: 0x05}
CRC_PRESETS = (0x0000, 0x6363, 0xA671, 0xFFFF)

RESET_VALUES = bytes.fromhex(
    "00 20 80 00 14 00 00 21 00 00 00 08 10 00 A0 00"
    "00 3F 00 00 80 00 10 84 84 4D 00 00 62 00 00 EB"
    "00 FF FF 00 26 00 48 88 20 20 00 00 00 00 00 00"
    "00 00 00 80 00 00 40 00 00 00 00 00 00 00 00 00"
)
#: For each register, the mask of the bits that keep what the host writes.
WRITABLE = bytes.fromhex(
    "00 30 FF 94 00 00 00 00 C0 00 00 3F 00 77 80 00"
    "00 AB F8 FC FB 40 3F FF F7 FF 00 00 03 10 00 FF"
    "00 00 00 00 FF 00 70 FF 3F 3F FF FF FF FF 00 00"
    "00 07 DF FE FE 00 4F 00 FF 3F 3F 00 00 00 00 00"
)

_USUAL_RATES = (7200, 9600, 14400, 19200, 38400, 57600, 115200, 128000)
_HIGH_RATES = (230400, 460800, 921600, 1228800)
_TOLERANCE = 0.02


def lacks_crc(mode: int) -> bool:
    """Return whether an MFRC522's TxModeReg or RxModeReg has the CRC off at a rate that
    needs it.
    """
    return bool(mode & RATE) and not mode & WITH_CRC


def baud_of(serial_speed: int) -> int:
    """Return the baud rate that a value of the MFRC522's SerialSpeedReg sets (data sheet, 8.1.3.2).

    The result is rounded to a standard baud rate if one lies within 2%.
    """
    t0, t1 = divmod(serial_speed, 32)
    divisor = (t1 + 33) << (t0 - 1) if t0 else t1 + 1
    exact = 27_120_000 // divisor
    near = (rate for rate in _USUAL_RATES + _HIGH_RATES if abs(exact / rate - 1) < _TOLERANCE)
    return next(near, exact)
