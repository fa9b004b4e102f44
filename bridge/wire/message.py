"""Every module's frames carry these requests and replies, whatever their wire format."""

from dataclasses import dataclass, field


class FrameError(ValueError):
    """A frame's length or checksum is wrong, or a message does not fit a frame."""


@dataclass(frozen=True, slots=True)
class Request:
    """A request is a command code for an RFID module, with the command's data."""

    command: int
    data: bytes = b""
    longest_reply: int | None = field(default=None, compare=False)
    """The reply has at most this many data bytes, if that is known. It bounds a read on a bus."""


@dataclass(frozen=True, slots=True)
class Reply:
    """A reply is an RFID module's answer to a request with this `command`. Status 0 is success."""

    command: int
    status: int = 0
    data: bytes = b""
