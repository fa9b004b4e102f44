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
    """The result of one check by `ifdbridge doctor`: its severity, topic, message and fix."""

    level: Level
    topic: str
    text: str
    fix: str = ""
