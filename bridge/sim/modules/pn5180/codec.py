"""This file converts between a PN5180's buffers and the air: CRCs, parity, alignment,
collisions.
"""

import math
from binascii import crc_hqx
from collections.abc import Callable
from typing import NamedTuple

from bridge.sim.cards.crc import with_crc, with_crc_b
from bridge.sim.cards.picc import Frame
from bridge.sim.modules.pn5180 import registers as r
from bridge.sim.modules.type_a_air import Reception, bit_length

NOISE = Frame(b"")
#: ISO 15693's EOF alone: no data, and yet a command.
END_OF_FRAME = Frame(b"", command=b"")

_SEALS: dict[str, Callable[[bytes], bytes]] = {
    "a": with_crc,
    "b": with_crc_b,
    "iso15693": with_crc_b,
    "felica": lambda data: data + crc_hqx(data, 0).to_bytes(2),
}


class Received(NamedTuple):
    """This is a card's answer as the PN5180's host sees it: the buffer's bytes and the receive
    status.
    """

    data: bytes
    #: The value of RX_STATUS.
    status: int


def sealed(family: str, data: bytes) -> bytes:
    """Return `data` with the CRC appended that the card family uses on the air."""
    return _SEALS[family](data)


def _unsealed(family: str, frame: bytes) -> bytes | None:
    """Return a card frame without its two CRC bytes, or None if the CRC is wrong or missing."""
    return frame[:-2] if len(frame) > 2 and sealed(family, frame[:-2]) == frame else None


def encode(family: str, data: bytes, last_bits: int, framing: int, crc_config: int) -> Frame:
    """Build the frame that the cards hear when the PN5180 transmits `data`.

    `framing` and `crc_config` are the values of the registers TX_CONFIG and CRC_TX_CONFIG. Settings
    that do not suit the card family give noise.
    """
    usual = r.FRAMINGS[family]
    if family == "iso15693" and framing == usual & ~(r.START_SYMBOL | r.TX_DATA):
        return END_OF_FRAME
    switchable = r.TX_PARITY if family == "a" else 0
    if not (family and data) or (framing ^ usual) & ~switchable or (last_bits and family != "a"):
        return NOISE
    if last_bits:
        data = data[:-1] + bytes([data[-1] & ((1 << last_bits) - 1)])
    if crc_config & r.WITH_CRC:
        if crc_config & r.CRC_KIND != r.CRC_KINDS[family]:
            return NOISE
        data = sealed(family, data)
    if family == "a" and not framing & r.TX_PARITY:
        data, last_bits = _without_parity(data, last_bits)
    return Frame(data, last_bits, None if last_bits else _unsealed(family, data))


def decode(family: str, heard: Reception, config: int) -> Received:
    """Convert a card's answer to the bytes and the RX_STATUS value that the PN5180 gives its host.

    `config` is the value of CRC_RX_CONFIG, which sets the CRC check, parity and bit alignment.
    """
    response, align = heard.response, config >> r.ALIGN_SHIFT & 0x07
    number, bits = int.from_bytes(response.data, "little") >> response.skipped, response.bits
    collision = None if heard.collision is None else heard.collision - response.skipped
    if family == "a" and not config & r.RX_PARITY:
        number, bits = _with_parity(number, bits, response.skipped)
        if collision is not None:
            collision += (collision + response.skipped) // 8
        damaged = False
    elif family == "a":
        # Parity bits are looked for where the alignment puts them. Four bits have none.
        misread = align != response.skipped or not config & r.RX_ODD
        damaged = (misread or heard.garbled) and align + bits >= 8
    else:
        damaged = bool(config & r.RX_PARITY)
    if heard.garbled:
        number ^= 1
    status = 0
    if collision is not None:
        status = r.COLLISION | min(align + collision, r.LAST_POSITION) << r.POSITION_SHIFT
        if family == "iso15693":
            bits = collision - collision % 8
        if not config & r.VALUES_AFTER_COLLISION:
            number &= (1 << collision) - 1
    number &= (1 << bits) - 1
    number, bits = number << align, align + bits
    data = number.to_bytes(math.ceil(bits / 8), "little")
    if config & r.WITH_CRC:
        checked = _unsealed(family, data) if config & r.CRC_KIND == r.CRC_KINDS[family] else None
        damaged |= checked is None
        data = checked or data
    if len(data) > r.RX_BUFFER_SIZE:
        data, status = data[: r.RX_BUFFER_SIZE], status | r.PROTOCOL_ERROR
    status |= len(data) | ((bits % 8) << r.LAST_BITS_SHIFT)
    if damaged:
        status |= r.INTEGRITY_ERROR
    return Received(data, status)


def _odd_parity(byte: int) -> int:
    return ~byte.bit_count() & 1


def _without_parity(stream: bytes, last_bits: int) -> tuple[bytes, int]:
    """Check and strip the parity bits that a host has put into a type A frame, as every ninth bit.

    Returns the data and the number of bits in an incomplete last byte. The data is empty if a
    parity bit is wrong or missing.
    """
    number, bits = int.from_bytes(stream, "little"), bit_length(stream, last_bits)
    groups = [number >> start & 0x1FF for start in range(0, bits - 8, 9)]
    if bits % 9 == 8 or any(group >> 8 != _odd_parity(group & 0xFF) for group in groups):
        return b"", 0
    rest = [number >> 9 * len(groups)] if bits % 9 else []
    return bytes([group & 0xFF for group in groups] + rest), bits % 9


def _with_parity(number: int, bits: int, skipped: int) -> tuple[int, int]:
    """Insert an odd parity bit after each whole byte of a type A card's answer, as on the air.

    Returns the bit stream as an integer, and its length in bits.
    """
    whole, rest = divmod(skipped + bits, 8)
    data, stream = (number << skipped).to_bytes(whole + 1, "little"), 0
    for index, byte in enumerate(data[:whole]):
        stream |= (byte | (_odd_parity(byte) << 8)) << (9 * index)
    stream |= data[whole] << (9 * whole)
    return stream >> skipped, 9 * whole + rest - skipped
