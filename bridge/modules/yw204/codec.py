"""Encodes and decodes the YW-204's frames: `LEN CMD [status] data XOR`.

LEN counts that whole body. On the UART the body stands between STX and ETX; on I2C it is `bare`.
"""

from functools import reduce
from operator import xor

from bridge.modules.framing import stx
from bridge.wire.message import FrameError, Reply, Request

MAX_REQUEST_DATA = 252
MAX_REPLY_DATA = 251


def encode_request(request: Request, bare: bool = False) -> bytes:
    """Encode a request as a YW-204 frame. A `bare` frame, for I2C, has no STX, ETX or escapes."""
    frame = _seal(bytes([request.command]) + request.data)
    return stx.unwrap(frame) if bare else frame


def encode_reply(reply: Reply) -> bytes:
    """Encode a reply as the frame that a YW-204 would send on its UART."""
    return _seal(bytes([reply.command, reply.status]) + reply.data)


def decode_request(frame: bytes) -> Request:
    """Decode a UART frame for a YW-204 into its request. Raises FrameError if it is damaged."""
    content = _unseal(frame, at_least=1)
    return Request(content[0], content[1:])


def decode_reply(frame: bytes, bare: bool = False) -> Reply:
    """Decode a frame from a YW-204 into its reply. Raises FrameError if it is damaged."""
    content = _unseal(stx.wrap(frame) if bare else frame, at_least=2)
    return Reply(content[0], content[1], content[2:])


def _seal(content: bytes) -> bytes:
    if len(content) > 1 + MAX_REQUEST_DATA:
        raise FrameError(f"{len(content)} bytes do not fit a YW-204 frame")
    body = bytes([len(content) + 2]) + content
    return stx.wrap(body + bytes([reduce(xor, body)]))


def _unseal(frame: bytes, at_least: int) -> bytes:
    body = stx.unwrap(frame)
    if len(body) < at_least + 2 or body[0] != len(body):
        raise FrameError("wrong length")
    if reduce(xor, body):
        raise FrameError("wrong checksum")
    return body[1:-1]
