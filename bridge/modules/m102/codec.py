"""Encodes and decodes the M102GPC's frames: `ADDR(2) LEN CMD [status] data SUM`.

LEN counts from itself through SUM in a request, but only through the data in a reply.
It has one byte, or two on some firmware: that is `length_size`.
"""

from bridge.modules.framing import stx
from bridge.wire.message import FrameError, Reply, Request

ANY_MODULE = 0x0000
BROADCAST = 0xFFFF


def max_data(length_size: int = 1) -> int:
    """Return the most data bytes that one M102GPC request or reply can carry."""
    return 252 if length_size == 1 else stx.MAX_BODY - 7


def encode_request(request: Request, address: int = ANY_MODULE, length_size: int = 1) -> bytes:
    """Encode a request as the frame that the M102GPC at the given address expects."""
    content = bytes([request.command])
    return _seal(address, content, request.data, length_size)


def encode_reply(reply: Reply, address: int = ANY_MODULE, length_size: int = 1) -> bytes:
    """Encode a reply as the frame that the M102GPC at the given address would send."""
    content = bytes([reply.command, reply.status])
    return _seal(address, content, reply.data, length_size)


def decode_request(frame: bytes, length_size: int = 1) -> tuple[int, Request]:
    """Decode a frame for an M102GPC, and return the module's address and the request."""
    address, head, data = _unseal(frame, 1, length_size)
    return address, Request(head[0], data)


def decode_reply(frame: bytes, length_size: int = 1) -> tuple[int, Reply]:
    """Decode a frame from an M102GPC, and return the sender's address and the reply."""
    address, head, data = _unseal(frame, 2, length_size)
    return address, Reply(head[0], head[1], data)


def _length(data: bytes, length_size: int) -> int:
    # LEN is the same both ways: a reply counts its status where a request counts its SUM.
    return length_size + 2 + len(data)


def _seal(address: int, head: bytes, data: bytes, length_size: int) -> bytes:
    if len(data) > max_data(length_size):
        raise FrameError(f"{len(data)} bytes do not fit an M102 frame")
    body = address.to_bytes(2) + _length(data, length_size).to_bytes(length_size) + head + data
    return stx.wrap(body + bytes([sum(body) & 0xFF]))


def _unseal(frame: bytes, head_size: int, length_size: int) -> tuple[int, bytes, bytes]:
    body = stx.unwrap(frame)
    start = 2 + length_size
    head, data = body[start : start + head_size], body[start + head_size : -1]
    length = int.from_bytes(body[2:start])
    if len(body) <= start + head_size or length != _length(data, length_size):
        raise FrameError("wrong length")
    if sum(body[:-1]) & 0xFF != body[-1]:
        raise FrameError("wrong checksum")
    return int.from_bytes(body[:2]), head, data
