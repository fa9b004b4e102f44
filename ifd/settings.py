"""What the owner of a reader chooses, and what applications may change while it runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from atr.card import Family
from ifd.dialects import DEFAULT, Dialect, Escape
from ifd.errors import InDoubt, ReaderError

DEFAULT_CARD_TIMEOUT, LONGEST_CARD_TIMEOUT = 60.0, 1275.0
"""Seconds. A lost request is never answered, so even "no time-out" has to end."""


@dataclass(frozen=True, slots=True)
class Settings:
    """What the owner has chosen for a reader. It stays as long as the reader does."""

    families: tuple[Family, ...] | None = None
    """What to poll, in order. None is all that the module polls without blocking."""
    sam: bool = False
    probe_smart_cards: bool = True
    allow_bad_trailers: bool = False
    allow_native: bool = False
    dialect: Dialect = DEFAULT
    card_timeout: float = DEFAULT_CARD_TIMEOUT
    restore_after: float | None = None
    """Seconds of silence after which a field and a polling that are off come back."""
    carriers: Callable[[int, int], list[str]] = lambda apdu, reply: []
    """Names, for the log, the modules that carry an APDU and a reply of these lengths."""


class Operating(IntEnum):
    """The bits of the PICC operating parameter (the ACR122U's API, 6.5)."""

    TYPE_A = 0x01
    TYPE_B = 0x02
    FAST_POLLING = 0x20
    AUTOMATIC_ATS = 0x40
    POLLING = 0x80


@dataclass(slots=True)
class Counts:
    """Since the reader began."""

    taps: int = 0
    writes_in_doubt: int = 0
    """Also commands for a smart card."""

    def note_failure(self, error: ReaderError) -> None:
        """Count a failed command if it is not known whether it has changed the card."""
        if isinstance(error, InDoubt):
            self.writes_in_doubt += 1


@dataclass(slots=True)
class Parameters:
    """These outlast a program, and the connection to the module."""

    operating: int = 0xFF
    skipped: set[Family] = field(default_factory=set)
    """Not polled. Only families that have no bit in `operating`."""
    escape_values: dict[Escape, int] = field(default_factory=dict)
    beep_on_detection: bool = True
    leds: int = 0
    warned_of: set[int] = field(default_factory=set)
    counts: Counts = field(default_factory=Counts)
