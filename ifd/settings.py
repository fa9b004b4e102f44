"""What the owner of a reader may choose."""

from dataclasses import dataclass

from atr.card import Family


@dataclass(frozen=True, slots=True)
class Settings:
    families: tuple[Family, ...] | None = None
    """What to poll, in order. None is all that the module polls without blocking."""
    allow_bad_trailers: bool = False
