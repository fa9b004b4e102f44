"""What the owner of a reader chooses, and what applications may change while it runs."""

from dataclasses import dataclass, field
from enum import IntEnum

from atr.card import Family
from ifd.dialects import DEFAULT, Dialect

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


class Operating(IntEnum):
    """The bits of the PICC operating parameter (the ACR122U's API, 6.5)."""

    TYPE_A = 0x01
    TYPE_B = 0x02
    FAST_POLLING = 0x20
    AUTOMATIC_ATS = 0x40
    POLLING = 0x80


@dataclass(slots=True)
class Parameters:
    """These outlast the connection to the module."""

    operating: int = 0xFF
    card_timeout: float = DEFAULT_CARD_TIMEOUT
    chip_timeout: float = 5.0
    """For a command that an application sends a PN532, which may wait for a card for ever."""
    beep_on_detection: bool = True
    field_on: bool = True
    leds: int = 0
    warned_of: set[int] = field(default_factory=set)
