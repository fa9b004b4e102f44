"""The trace of what goes to a module and comes back, and how much of it may show."""

import logging
from dataclasses import dataclass

from ifd.hexdump import ALL, show

trace = logging.getLogger("ifdbridge.trace.serial")


@dataclass(frozen=True, slots=True)
class Secrecy:
    """How many data bytes of a request and of its reply are safe to log. The rest is masked."""

    request: int = 0
    reply: int = 0

    def shifted(self, request: int, reply: int = 0) -> "Secrecy":
        """For a card's frames, where a module puts so many bytes of its own before them."""
        return Secrecy(self.request + request, self.reply + reply)


OPEN, SECRET = Secrecy(ALL, ALL), Secrecy()


def trace_air(arrow: str, frame: bytes, visible: int) -> None:
    """Log a card's frame. A bare front end has none of its own to show."""
    if trace.isEnabledFor(logging.DEBUG):
        trace.debug("%s %s", arrow, show(frame, visible))
