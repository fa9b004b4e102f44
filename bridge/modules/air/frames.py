"""Defines what the air protocols need of a front-end chip, and adds the CRC to their frames."""

from dataclasses import dataclass
from typing import Protocol

from atr.card import Family
from bridge.wire.trace import SECRET, Secrecy, trace_air
from ifd.errors import Garbled, Refused
from ifd.formats.crc import with_crc, without_crc

ACK = b"\x0a"
_UID_AND_BCC = 5


class Silence(Refused):
    """The error for a frame that no card has answered in time."""


@dataclass(frozen=True, slots=True)
class Answer:
    """A card's raw answer to a frame, as the front-end chip has received it."""

    data: bytes
    last_bits: int = 0
    """How many bits of the last byte are valid. 0 means all eight."""
    collision: int | None = None
    """The position of the first bit in which several cards' answers differ, from 1, or None."""


class FrontEnd(Protocol):
    """An NFC chip that sends raw frames to a card and receives the card's answers."""

    family: Family
    """The card family whose modulation the next frames use."""
    rate: int
    """The bit rate of the next frames, in kbit/s. It goes back to 106 when the field goes off."""

    def transceive(
        self, frame: bytes, timeout: float, last_bits: int = 0, align: int = 0
    ) -> Answer:
        """Send a card exactly these bits, and return its answer.

        The answer must start within `timeout` seconds, and is stored from bit `align` of its first
        byte. `last_bits` counts the bits to send of the last byte, where 0 means all eight. An
        empty frame is ISO 15693's EOF.

        Raises Silence, Garbled or another Refused, and ReplyLost if the frame may not have been
        sent.
        """


def exchange_plain(
    front_end: FrontEnd, frame: bytes, timeout: float, last_bits: int, align: int = 0
) -> Answer:
    """Send cards a frame without a CRC, such as REQA or ANTICOLLISION, and return the answer."""
    trace_air(">", frame, len(frame))
    answer = front_end.transceive(frame, timeout, last_bits, align)
    # More than a UID is a late answer to another frame, which may hold a secret.
    trace_air("<", answer.data, _UID_AND_BCC if len(answer.data) <= _UID_AND_BCC else 0)
    return answer


def _is_ack(answer: Answer) -> bool:
    # An ACK has four bits. The rest of its byte is whatever the front end had there.
    return answer.last_bits == 4 and bytes(byte & 0x0F for byte in answer.data) == ACK


def exchange(front_end: FrontEnd, frame: bytes, timeout: float, secrecy: Secrecy = SECRET) -> bytes:
    """Send a card a frame with a CRC added, and return the answer with its CRC removed.

    A four-bit ACK gives empty bytes, and a NAK raises Refused. `timeout` is in seconds. The host
    makes and checks the CRC, so that it covers the bus to the chip as well as the air.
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
