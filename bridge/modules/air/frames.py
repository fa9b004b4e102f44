"""What the protocols need of a front end, and frames with a CRC on top of that."""

from dataclasses import dataclass
from typing import Protocol

from atr.card import Family
from bridge.wire.trace import SECRET, Secrecy, trace_air
from ifd.errors import Garbled, Refused
from ifd.formats.crc import with_crc, without_crc

ACK = b"\x0a"
_UID_AND_BCC = 5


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
    family: Family
    rate: int
    """For the next frames. A smart card's is in kbit/s, and goes back with the field."""

    def transceive(
        self, frame: bytes, timeout: float, last_bits: int = 0, align: int = 0
    ) -> Answer:
        """Send these very bits; none are ISO 15693's EOF.

        The answer starts at bit `align` of its first byte.
        Raises Silence, Garbled, another Refused, and ReplyLost if it may not have been sent.
        """


def exchange_plain(
    front_end: FrontEnd, frame: bytes, timeout: float, last_bits: int, align: int = 0
) -> Answer:
    """A request or an anticollision frame, which has no CRC."""
    trace_air(">", frame, len(frame))
    answer = front_end.transceive(frame, timeout, last_bits, align)
    # Anything longer is a late answer to another frame, or was left in the front end.
    trace_air("<", answer.data, _UID_AND_BCC if len(answer.data) <= _UID_AND_BCC else 0)
    return answer


def _is_ack(answer: Answer) -> bool:
    # The rest of its byte is whatever the front end had there.
    return answer.last_bits == 4 and bytes(byte & 0x0F for byte in answer.data) == ACK


def exchange(front_end: FrontEnd, frame: bytes, timeout: float, secrecy: Secrecy = SECRET) -> bytes:
    """The answer without its CRC; empty for an ACK of four bits.

    The CRC is made and checked here, in the host, so that it covers the bus as well as the air.
    """
    if frame:
        trace_air(">", frame, secrecy.request)
    family = front_end.family
    answer = front_end.transceive(with_crc(frame, family) if frame else b"", timeout)
    data = b"" if _is_ack(answer) else without_crc(answer.data, family)
    if data is None and not (answer.collision or answer.last_bits):
        raise Garbled("a wrong CRC")
    if data is None or answer.collision or (data and answer.last_bits):
        raise Refused("a NAK, or a damaged answer")
    trace_air("<", data or ACK, secrecy.reply if data else len(ACK))
    return data
