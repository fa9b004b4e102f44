"""What every module's frames carry."""

from dataclasses import dataclass


class FrameError(ValueError):
    """A frame's length or checksum is wrong, or a message does not fit a frame."""


@dataclass(frozen=True, slots=True)
class Request:
    command: int
    data: bytes = b""


@dataclass(frozen=True, slots=True)
class Reply:
    """`command` is that of the request which this answers. Status 0 is success."""

    command: int
    status: int = 0
    data: bytes = b""
