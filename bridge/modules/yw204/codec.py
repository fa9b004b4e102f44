"""YW-204 frames: `LEN CMD [status] data XOR`, where LEN counts the whole body.

On the UART that body is wrapped; on I2C it is `bare`.
"""

from functools import reduce
from operator import xor

from bridge.modules.framing import stx
from bridge.wire.message import FrameError, Reply, Request

MAX_REQUEST_DATA = 252
MAX_REPLY_DATA = 251


def encode_request(request: Request, bare: bool = False) -> bytes:
    frame = _seal(bytes([request.command]) + request.data)
    return stx.unwrap(frame) if bare else frame


def encode_reply(reply: Reply) -> bytes:
    return _seal(bytes([reply.command, reply.status]) + reply.data)


def decode_request(frame: bytes) -> Request:
    content = _unseal(frame, at_least=1)
    return Request(content[0], content[1:])


def decode_reply(frame: bytes, bare: bool = False) -> Reply:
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
