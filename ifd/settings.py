"""What the owner of a reader chooses, and what applications may change while it runs."""

from dataclasses import dataclass
from enum import IntEnum

from atr.card import Family


@dataclass(frozen=True, slots=True)
class Settings:
    families: tuple[Family, ...] | None = None
    """What to poll, in order. None is all that the module polls without blocking."""
    sam: bool = False
    probe_smart_cards: bool = True
    allow_bad_trailers: bool = False
    allow_native: bool = False


class Operating(IntEnum):
    """The bits of the PICC operating parameter."""

    TYPE_A = 0x01
    TYPE_B = 0x02
    FAST_POLLING = 0x20
    AUTOMATIC_ATS = 0x40
    POLLING = 0x80


@dataclass(slots=True)
class Parameters:
    """These outlast the connection to the module."""

    operating: int = 0xFF
    smart_card_timeout: float = 5.0
    beep_on_detection: bool = True
    field_on: bool = True
    leds: int = 0
