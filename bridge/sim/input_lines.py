"""This file cuts the simulator's input into lines of bounded length, and answers each line."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

#: An input line has at most this many bytes, not counting its line ending.
LONGEST_LINE = 4096


@dataclass(frozen=True, slots=True)
class Answer:
    """This holds the simulator's confirmation or error message for one text command."""

    text: str
    refused: bool = False


def lines_in(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield the lines of a byte stream, without ever buffering an overlong line.

    Of a line that is too long only the start is yielded, at once, and the rest is discarded.
    """
    while line := stream.readline(LONGEST_LINE + 1):
        if len(line) > LONGEST_LINE and line.endswith(b"\r"):
            line += stream.readline(1)
        yield line
        while line and not line.endswith(b"\n"):
            line = stream.readline(LONGEST_LINE)


def is_too_long(line: bytes) -> bool:
    return len(line.removesuffix(b"\n").removesuffix(b"\r")) > LONGEST_LINE


def answer(line: bytes, obey: Callable[[str], str]) -> Answer:
    """Run one text command of the simulator, and return its confirmation or its error message.

    `obey` is the function that carries the command out.
    """
    if is_too_long(line):
        return Answer(f"a line has at most {LONGEST_LINE} bytes: this one is skipped", refused=True)
    try:
        return Answer(obey(line.decode("utf-8-sig", errors="replace")))
    except ValueError as error:
        return Answer(str(error), refused=True)


def answers(stream: IO[bytes], obey: Callable[[str], str]) -> Iterator[Answer]:
    """Run each non-blank line of a stream as a simulator command, and yield the
    response to each.
    """
    return (answer(line, obey) for line in lines_in(stream) if line.strip() or is_too_long(line))
