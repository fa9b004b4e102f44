"""The result of one check of `ifdbridge doctor`."""

from dataclasses import dataclass
from enum import StrEnum


class Level(StrEnum):
    """How serious the result of one diagnostic check is."""

    OK = "ok"
    UNKNOWN = "unknown"
    """The check could not be made, for example for lack of permission."""
    WARNING = "warning"
    PROBLEM = "PROBLEM"


@dataclass(frozen=True, slots=True)
class Finding:
    """One line of the diagnosis: its severity, its topic, what was found, and how to fix it."""

    level: Level
    topic: str
    text: str
    fix: str = ""
