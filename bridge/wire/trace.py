"""The trace logs the frames to and from a module, with their secret bytes masked."""

import logging
from dataclasses import dataclass

from ifd.hexdump import ALL, show

trace = logging.getLogger("ifdbridge.trace.serial")


@dataclass(frozen=True, slots=True)
class Secrecy:
    """This rule says how many leading data bytes of a request and of its reply may be logged.

    The remaining bytes are masked in the log, since they may hold keys or a card's data.
    """

    request: int = 0
    reply: int = 0

    def shifted(self, request: int, reply: int = 0) -> "Secrecy":
        """Return a copy of this log-masking rule that leaves more leading bytes unmasked.

        `request` and `reply` count the extra bytes: the header that an RFID module puts before a
        card's frame in each direction.
        """
        return Secrecy(self.request + request, self.reply + reply)


OPEN, SECRET = Secrecy(ALL, ALL), Secrecy()


def trace_air(arrow: str, frame: bytes, visible: int) -> None:
    """Log a frame to or from a card, masking all but its first `visible` bytes.

    This is for RFID chips without firmware, which have no host protocol whose frames could be
    logged instead.
    """
    if trace.isEnabledFor(logging.DEBUG):
        trace.debug("%s %s", arrow, show(frame, visible))
