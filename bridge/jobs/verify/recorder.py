"""Recording every frame for the report of `ifdbridge verify`, with secrets replaced by zeros."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from bridge.wire.link import Traffic
from bridge.wire.message import Reply
from bridge.wire.trace import SECRET, trace

_ANSWERED_BY_IDENTITY = ("26", "52", "93", "95", "97", "E0", "C2", "05", "1D")
"""The first bytes of the commands to a card whose answers hold its identity, and no stored data.

They are REQA, WUPA, anticollision and select, RATS, S(DESELECT), REQB or WUPB, and ATTRIB.
"""


class Recorder:
    """This object logs an RFID module's frames as text, for `ifdbridge verify`'s output file.

    Keys and a card's data are replaced by zeros, and the frames get checksums to match.
    """

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._last_on_the_air = ""

    def section(self, title: str) -> None:
        self.lines += ["", f"## {title}"]

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Collect the RFID module's logged frames during the `with` block, even without --trace."""
        is_shown, level = trace.isEnabledFor(logging.DEBUG), trace.level

        def take(record: logging.LogRecord) -> bool:
            traffic = getattr(record, "traffic", None)
            self.lines.append(_line(traffic) if traffic else self._air(record.getMessage()))
            return is_shown

        trace.addFilter(take)
        trace.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            trace.setLevel(level)
            trace.removeFilter(take)

    def _air(self, line: str) -> str:
        """Return a radio frame's log line, with the data in a card's answer set to zeros.

        Answers that only identify the card are kept. A line that is no frame becomes a comment.
        """
        arrow, *words = line.split()
        if not words or not all(len(word) == 2 for word in words):
            return f"# {line}"
        if arrow == ">":
            self._last_on_the_air = words[0]
        elif self._last_on_the_air not in _ANSWERED_BY_IDENTITY and len(words) > 1:
            words = ["00"] * len(words)
        return " ".join([arrow, *words]).replace("**", "00")


def _line(traffic: Traffic) -> str:
    """Format a frame to or from the RFID module as text, with keys and card data zeroed."""
    frame, message, framing = traffic.frame, traffic.message, traffic.framing
    if message:
        visible = traffic.visible
        if isinstance(message, Reply):  # The report also hides card data that --trace shows.
            visible = min(visible, framing.safe_to_log.get(message.command, SECRET).reply)
        data = message.data[:visible].ljust(len(message.data), b"\0")
        if data != message.data:
            if isinstance(message, Reply):
                frame = framing.encode_reply(replace(message, data=data))
            else:
                frame = framing.encode(replace(message, data=data))
    return f"{traffic.arrow} {frame.hex(' ').upper()}"
