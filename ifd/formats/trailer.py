"""A Classic sector's trailer: key A, the access conditions, key B (MF1S503x, 8.6 and 8.7)."""

from dataclasses import dataclass, field
from enum import IntEnum

from ifd.formats.geometry import sector_of

KEY_SIZE = 6


class KeyType(IntEnum):
    """Key A or B, by the command that authenticates with it (MF1S50YYX_V1, 9.1)."""

    A = 0x60
    B = 0x61


@dataclass(frozen=True, slots=True)
class Key:
    """A Classic key of six bytes, and whether it is key A or B."""

    type: KeyType
    secret: bytes = field(repr=False)


# Who may, by the bits C1 C2 C3.
_A, _B, _BOTH = (KeyType.A,), (KeyType.B,), tuple(KeyType)
_Rule = dict[int, tuple[KeyType, ...]]
_WRITE: _Rule = {0b000: _BOTH, 0b100: _B, 0b110: _B, 0b011: _B}
_INCREMENT: _Rule = {0b000: _BOTH, 0b110: _B}
_DECREMENT: _Rule = {0b000: _BOTH, 0b110: _BOTH, 0b001: _BOTH}
_WRITE_KEYS: _Rule = {0b000: _A, 0b001: _A, 0b100: _B, 0b011: _B}
_WRITE_CONDITIONS: _Rule = {0b001: _A, 0b011: _B, 0b101: _B}
_KEY_B_READABLE = (0b000, 0b010, 0b001)
_OWN_GROUP = 3


@dataclass(frozen=True, slots=True)
class Trailer:
    """A trailer's 16 bytes. The `lets_` methods tell what its access bits allow a key."""

    block: bytes = field(repr=False)

    def key(self, key_type: KeyType) -> Key:
        return Key(key_type, self.block[:6] if key_type is KeyType.A else self.block[10:])

    @property
    def conditions(self) -> bytes:
        """The access bits and the free byte after them."""
        return self.block[6:10]

    @property
    def is_consistent(self) -> bool:
        """A card locks the sector for ever if a bit contradicts its inverse."""
        bits = int.from_bytes(self.block[6:9], "little")
        return (bits ^ bits >> 12) & 0xFFF == 0xFFF

    @property
    def shows_key_b(self) -> bool:
        return self._bits(_OWN_GROUP) in _KEY_B_READABLE

    def lets_write(self, block: int, key: Key) -> bool:
        return block != 0 and self._lets(_WRITE, _group(block), key)

    def lets_increment(self, block: int, key: Key) -> bool:
        return self._lets(_INCREMENT, _group(block), key)

    def lets_decrement(self, block: int, key: Key) -> bool:
        """Restore and transfer go by the same condition."""
        return self._lets(_DECREMENT, _group(block), key)

    def lets_write_keys(self, key: Key) -> bool:
        return self._lets(_WRITE_KEYS, _OWN_GROUP, key)

    def lets_write_conditions(self, key: Key) -> bool:
        return self._lets(_WRITE_CONDITIONS, _OWN_GROUP, key)

    def _lets(self, rule: _Rule, group: int, key: Key) -> bool:
        return key.type in rule.get(self._bits(group), ())

    def _bits(self, group: int) -> int:
        c1, c2, c3 = self.block[7] >> 4, self.block[8], self.block[8] >> 4
        return (c1 >> group & 1) << 2 | (c2 >> group & 1) << 1 | c3 >> group & 1


def _group(block: int) -> int:
    """A large sector's data blocks share their conditions in fives."""
    sector = sector_of(block)
    return sector.index(block) // (1 if len(sector) == 4 else 5)
