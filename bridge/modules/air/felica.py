"""Polls for FeliCa cards and exchanges frames with them, at 212 kbit/s (JIS X 6319-4)."""

from atr.card import Card, Kind
from bridge.modules.air.frames import FrontEnd, exchange
from bridge.wire.trace import OPEN, Secrecy
from ifd.errors import Garbled
from ifd.formats.opcodes import FelicaQuery

_POLLING = bytes.fromhex("06 00 FF FF 01 03")
"""A Polling command for any system, in four time slots. The first card to answer is heard."""
_POLLING_TIMEOUT = 0.0025 + 4 * 0.00121
_RESPONSE_SIZE = 18
_PRESENCE_TIMEOUT, _TIMEOUT = 0.05, 0.3


def find(front_end: FrontEnd, wanted: Card | None) -> Card:
    """Poll for FeliCa cards, and return the first that answers. Raises Refused if none does."""
    response = _whole(exchange(front_end, _POLLING, _POLLING_TIMEOUT, OPEN))
    if len(response) < _RESPONSE_SIZE or response[1] != FelicaQuery.POLLING + 1:
        raise Garbled("no polling response")
    return Card(Kind.FELICA, response[2:10], answer=response)


def exchange_felica(front_end: FrontEnd, frame: bytes) -> bytes:
    """Send a FeliCa card a frame, and return its answer. Both begin with their length."""
    is_quick = frame[1] in (FelicaQuery.POLLING, FelicaQuery.REQUEST_RESPONSE)
    timeout = _PRESENCE_TIMEOUT if is_quick else _TIMEOUT
    return _whole(exchange(front_end, frame, timeout, Secrecy(2 if is_quick else 0, 2)))


def _whole(response: bytes) -> bytes:
    if not response or response[0] != len(response):  # A frame of zeros would pass the CRC.
        raise Garbled("a wrong length")
    return response
