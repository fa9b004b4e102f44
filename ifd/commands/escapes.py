"""E0 00: the escape commands of ACS's newer readers. They need no card, and reach none.

A command without data reads a setting, and one with data sets it. Both answer its value.
"""

from collections.abc import Mapping

from atr.card import Family
from ifd import signals
from ifd.apdu import Command, Response
from ifd.dialects import Escape
from ifd.effort import retry
from ifd.errors import BadData, Unsupported, WrongLength
from ifd.module import AIR_RATES
from ifd.settings import Operating
from ifd.slot.slot import Slot

ESCAPE_CLASS = 0xE0
_REPLY = bytes.fromhex("E1 00 00 00")
_BEEP_ON_A_TAP = 0x08
_BUZZER_UNIT = 0.01
_RATE_848 = 0x03
_OPERATING_BITS = {0x01: Operating.POLLING, 0x80: Operating.AUTOMATIC_ATS}
_TYPE_BITS: dict[Escape, Mapping[Family, int]] = {
    Escape.CARD_TYPES: {Family.A: 0x01, Family.B: 0x02, Family.FELICA: 0x0C, Family.TOPAZ: 0x10},
    Escape.MORE_CARD_TYPES: {  # The ACR1552U's reference manual, 6.1.6.
        Family.A: 0x0100,
        Family.B: 0x0200,
        Family.FELICA: 0x0400,
        Family.TOPAZ: 0x1000,
        Family.SR: 0x4000,
        Family.ISO15693: 0x0004,
    },
}
_SIZES = {Escape.FIRMWARE: 0, Escape.SERIAL_NUMBER: 0, Escape.MORE_CARD_TYPES: 2}


def answer(slot: Slot, command: Command) -> Response:
    """Answer an ACS escape command (E0 00), which reads or sets one of the reader's settings."""
    escape = slot.settings.dialect.escapes.get(command.p1 << 8 | command.p2)
    if command.ins or escape is None:
        raise Unsupported
    size = _SIZES.get(escape, 1)
    if command.data:
        value = int.from_bytes(command.exactly(size))
        _set(slot, escape, value)
        slot.parameters.escape_values[escape] = value
    elif command.le:  # The command gives a length, but no data follows.
        raise WrongLength
    match escape:
        case Escape.FIRMWARE:
            data = slot.settings.dialect.firmware
        case Escape.SERIAL_NUMBER:
            data = retry(slot.module.serial_number).encode(errors="replace")[:0xFF]
        case Escape.BUZZER:
            data = command.data or b"\0"
        case Escape.AIR_RATE:
            data = bytes([_get(slot, escape), AIR_RATES.index(slot.module.air_rate)])
        case _:
            data = _get(slot, escape).to_bytes(size)
    return Response(_REPLY + bytes([len(data)]) + data, status=None)


def _set(slot: Slot, escape: Escape, value: int) -> None:
    """Apply the new value that an ACS escape command gives to one of the reader's settings."""
    parameters, module = slot.parameters, slot.module
    match escape:
        case Escape.CARD_TYPES | Escape.MORE_CARD_TYPES:
            for family, bits in _TYPE_BITS[escape].items():
                slot.polling.switch(family, bool(value & bits))
        case Escape.SIGNALS:
            parameters.beep_on_detection = bool(value & _BEEP_ON_A_TAP)
        case Escape.POLLING:
            operating = parameters.operating
            for bit, ours in _OPERATING_BITS.items():
                operating = _with(operating, ours, bool(value & bit))
            slot.set_operating(operating)
        case Escape.AIR_RATE if value > _RATE_848:
            raise BadData
        case Escape.ANTENNA if value > 1:
            raise BadData
        case Escape.ANTENNA:
            slot.set_field(bool(value))
        case Escape.BUZZER if value and module.signals:
            signals.sound(module.signals, value * _BUZZER_UNIT)
        case Escape.LEDS:
            parameters.leds = value & (signals.RED | signals.GREEN)
            if module.signals:
                signals.show(module.signals, parameters.leds)


def _get(slot: Slot, escape: Escape) -> int:
    """Return the current value of a reader setting, as an ACS escape command reports it.

    Bits that the reader only stores are as they were last set. Bits that it acts on show its actual
    state, because FF 00 commands and the option --restore-after change that too.
    """
    parameters = slot.parameters
    value = parameters.escape_values.get(escape, slot.settings.dialect.at_start.get(escape, 0))
    match escape:
        case Escape.CARD_TYPES | Escape.MORE_CARD_TYPES:
            for family, bits in _TYPE_BITS[escape].items():
                # FeliCa has two bits, of which a program may have set only one.
                chosen = value & bits if value & bits else bits
                value = _with(value, chosen, slot.polling.is_switched_on(family))
        case Escape.SIGNALS:
            value = _with(value, _BEEP_ON_A_TAP, parameters.beep_on_detection)
        case Escape.POLLING:
            for bit, ours in _OPERATING_BITS.items():
                value = _with(value, bit, bool(parameters.operating & ours))
        case Escape.ANTENNA:
            value = int(slot.field.is_on)
        case Escape.LEDS:
            value = parameters.leds
    return value


def _with(value: int, bits: int, on: bool) -> int:
    return value | bits if on else value & ~bits
