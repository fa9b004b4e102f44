"""The simulator's input, cut into lines of bounded length, and the answer to each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

#: In bytes, without the line's end.
LONGEST_LINE = 4096


@dataclass(frozen=True, slots=True)
class Answer:
    text: str
    refused: bool = False


def lines_in(stream: IO[bytes]) -> Iterator[bytes]:
    """Of a line that is too long comes only the start, and before the rest has arrived."""
    while line := stream.readline(LONGEST_LINE + 1):
        if len(line) > LONGEST_LINE and line.endswith(b"\r"):
            line += stream.readline(1)
        yield line
        while line and not line.endswith(b"\n"):
            line = stream.readline(LONGEST_LINE)


def is_too_long(line: bytes) -> bool:
    return len(line.removesuffix(b"\n").removesuffix(b"\r")) > LONGEST_LINE


def answer(line: bytes, obey: Callable[[str], str]) -> Answer:
    if is_too_long(line):
        return Answer(f"a line has at most {LONGEST_LINE} bytes: this one is skipped", refused=True)
    try:
        return Answer(obey(line.decode("utf-8-sig", errors="replace")))
    except ValueError as error:
        return Answer(str(error), refused=True)


def answers(stream: IO[bytes], obey: Callable[[str], str]) -> Iterator[Answer]:
    """Pass each line that is not blank to `obey`, and yield its answer."""
    return (answer(line, obey) for line in lines_in(stream) if line.strip() or is_too_long(line))
