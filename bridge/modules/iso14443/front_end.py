"""What the protocols need of a front end, and frames with a CRC on top of that."""

import logging
from dataclasses import dataclass
from typing import Protocol

from bridge.wire.link import OPEN, Secrecy, trace, traced
from ifd.errors import Refused
from ifd.formats.crc import with_crc_a, without_crc_a

ACK = b"\x0a"


class Silence(Refused):
    """No card answered in time."""


@dataclass(frozen=True, slots=True)
class Answer:
    data: bytes
    last_bits: int = 0
    """Of the last byte. 0 is all eight."""
    collision: int | None = None
    """The first bit in which several cards differ, from 1."""


class FrontEnd(Protocol):
    def transceive(
        self, frame: bytes, timeout: float, last_bits: int = 0, align: int = 0
    ) -> Answer:
        """Send these very bits. The answer starts at bit `align` of its first byte.

        Raises Silence, Refused for a garbled answer, and ReplyLost if it may not have been sent.
        """


def exchange_plain(
    front_end: FrontEnd, frame: bytes, timeout: float, last_bits: int, align: int = 0
) -> Answer:
    """A request or an anticollision frame, which has no CRC."""
    trace.debug("> %s", frame.hex(" ").upper())
    answer = front_end.transceive(frame, timeout, last_bits, align)
    trace.debug("< %s", answer.data.hex(" ").upper())
    return answer


def exchange(front_end: FrontEnd, frame: bytes, timeout: float, secrecy: Secrecy = OPEN) -> bytes:
    """The answer without its CRC; empty for an ACK of four bits.

    The CRC is made and checked here, in the host, so that it covers the bus as well as the air.
    """
    if tracing := trace.isEnabledFor(logging.DEBUG):
        trace.debug("> %s", traced(frame, frame, 0, secrecy.request))
    answer = front_end.transceive(with_crc_a(frame), timeout)
    data = b"" if answer == Answer(ACK, 4) else without_crc_a(answer.data)
    if data is None or answer.collision or (data and answer.last_bits):
        raise Refused("a NAK, or a damaged answer")
    if tracing:
        trace.debug("< %s", traced(data, data, 0, secrecy.reply) or "0A")
    return data
