"""What every module's frames carry."""

from dataclasses import dataclass, field


class FrameError(ValueError):
    """A frame's length or checksum is wrong, or a message does not fit a frame."""


@dataclass(frozen=True, slots=True)
class Request:
    """A command for a module, and its data."""

    command: int
    data: bytes = b""
    longest_reply: int | None = field(default=None, compare=False)
    """The most data that it can bring, if that is known. A bus is read for so long."""


@dataclass(frozen=True, slots=True)
class Reply:
    """A module's answer to the request with this `command`. Status 0 is success."""

    command: int
    status: int = 0
    data: bytes = b""
