"""What every module's frames carry."""

from dataclasses import dataclass, field


class FrameError(ValueError):
    """A frame's length or checksum is wrong, or a message does not fit a frame."""


@dataclass(frozen=True, slots=True)
class Request:
    command: int
    data: bytes = b""
    longest_reply: int | None = field(default=None, compare=False)
    """The most data that it can bring, if that is known. A bus is read for so long."""


@dataclass(frozen=True, slots=True)
class Reply:
    """`command` is that of the request which this answers. Status 0 is success."""

    command: int
    status: int = 0
    data: bytes = b""
