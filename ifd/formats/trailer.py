"""A Classic sector's trailer: key A, the access conditions, key B (MF1S503x, 8.6 and 8.7)."""

from dataclasses import dataclass, field
from enum import IntEnum

from ifd.formats.geometry import sector_of

KEY_SIZE = 6


class KeyType(IntEnum):
    """A MIFARE Classic's key A or B, as the code of its authentication (MF1S50YYX_V1, 9.1)."""

    A = 0x60
    B = 0x61


@dataclass(frozen=True, slots=True)
class Key:
    """A MIFARE Classic key of six bytes, and whether it is used as key A or as key B."""

    type: KeyType
    secret: bytes = field(repr=False)


# Each rule gives the keys that may do an operation, by the access bits C1 C2 C3.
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
    """The 16 bytes of a MIFARE Classic's sector trailer, and what its access bits allow."""

    block: bytes = field(repr=False)

    def key(self, key_type: KeyType) -> Key:
        """Return key A or key B from a MIFARE Classic's sector trailer."""
        return Key(key_type, self.block[:6] if key_type is KeyType.A else self.block[10:])

    @property
    def conditions(self) -> bytes:
        """The three bytes of access bits in a sector trailer, and the user's byte after them."""
        return self.block[6:10]

    @property
    def is_consistent(self) -> bool:
        """Whether each access bit of a sector trailer matches its inverted copy.

        If one does not, the card locks the sector for ever.
        """
        bits = int.from_bytes(self.block[6:9], "little")
        return (bits ^ bits >> 12) & 0xFFF == 0xFFF

    @property
    def shows_key_b(self) -> bool:
        """Whether a sector trailer's access bits allow key B to be read."""
        return self._bits(_OWN_GROUP) in _KEY_B_READABLE

    def lets_write(self, block: int, key: Key) -> bool:
        return block != 0 and self._lets(_WRITE, _group(block), key)

    def lets_increment(self, block: int, key: Key) -> bool:
        return self._lets(_INCREMENT, _group(block), key)

    def lets_decrement(self, block: int, key: Key) -> bool:
        """Return whether the access bits let a key decrement, restore and transfer a block."""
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
    """Return which of a Classic sector's four access conditions, 0 to 3, applies to a block.

    In a sector of 16 blocks, five data blocks share each condition.
    """
    sector = sector_of(block)
    return sector.index(block) // (1 if len(sector) == 4 else 5)
