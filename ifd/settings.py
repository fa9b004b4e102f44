"""What the owner of a reader chooses, and what applications may change while it runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from atr.card import Family
from ifd.dialects import DEFAULT, Dialect, Escape
from ifd.errors import InDoubt, ReaderError

DEFAULT_CARD_TIMEOUT, LONGEST_CARD_TIMEOUT = 60.0, 1275.0
"""Seconds that a card may take to answer. Even "no time-out" ends, as a request can be lost."""


@dataclass(frozen=True, slots=True)
class Settings:
    """The options that the user has configured for a reader. No PC/SC program can change them."""

    families: tuple[Family, ...] | None = None
    """The card families to poll, in order. None is all that the module polls without blocking."""
    sam: bool = False
    probe_smart_cards: bool = True
    allow_bad_trailers: bool = False
    allow_native: bool = False
    dialect: Dialect = DEFAULT
    card_timeout: float = DEFAULT_CARD_TIMEOUT
    restore_after: float | None = None
    """Seconds without a command after which the field and the polling are switched back on."""
    carriers: Callable[[int, int], list[str]] = lambda apdu, reply: []
    """Names, for the log, the modules that can carry an APDU and a reply of so many bytes."""


class Operating(IntEnum):
    """The bits of the PICC operating parameter, which controls polling (ACR122U's API, 6.5)."""

    TYPE_A = 0x01
    TYPE_B = 0x02
    FAST_POLLING = 0x20
    AUTOMATIC_ATS = 0x40
    POLLING = 0x80


@dataclass(slots=True)
class Counts:
    """How many cards were presented, and how many writes had an unknown result, since start-up."""

    taps: int = 0
    writes_in_doubt: int = 0
    """The commands that may or may not have changed a card, a smart card's APDUs included."""

    def note_failure(self, error: ReaderError) -> None:
        """Count a failed command if it is not known whether it has changed the card."""
        if isinstance(error, InDoubt):
            self.writes_in_doubt += 1


@dataclass(slots=True)
class Parameters:
    """The reader's settings that programs can change, and its counters of cards and writes.

    They outlast the program, a card reset and the connection to the RFID module. Settings that a
    card reset discards are in the class `ProgramState` instead.
    """

    operating: int = 0xFF
    skipped: set[Family] = field(default_factory=set)
    """The card families that a program has excluded from polling, and that `operating` lacks."""
    escape_values: dict[Escape, int] = field(default_factory=dict)
    beep_on_detection: bool = True
    leds: int = 0
    warned_of: set[int] = field(default_factory=set)
    counts: Counts = field(default_factory=Counts)
