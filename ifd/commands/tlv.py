"""BER-TLV (ISO 7816-4, 5.2), as PC/SC's data objects use it."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from ifd.errors import WrongLength

_LONG_TAG, _LONG_LENGTH = 0x1F, 0x80


def objects(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the tag and the value of each BER-TLV object. Raises WrongLength at a truncated one."""
    while data:
        start = 2 if data[0] & _LONG_TAG == _LONG_TAG else 1
        if len(data) <= start:
            raise WrongLength
        tag, length, start = int.from_bytes(data[:start]), data[start], start + 1
        if length >= _LONG_LENGTH:
            end_of_length = start + length - _LONG_LENGTH
            length, start = int.from_bytes(data[start:end_of_length]), end_of_length
        if start + length > len(data):
            raise WrongLength
        yield tag, data[start : start + length]
        data = data[start + length :]


def has_more_than(count: int, data: bytes) -> bool:
    """Return whether the data begins with more than `count` complete BER-TLV objects."""
    with suppress(WrongLength):
        return len(list(islice(objects(data), count + 1))) > count
    return False


def encode(tag: int, value: bytes) -> bytes:
    """Return the BER-TLV encoding of a tag and its value, with the shortest length field."""
    length = _shortest(len(value))
    prefix = bytes([_LONG_LENGTH | len(length)]) if len(value) >= _LONG_LENGTH else b""
    return _shortest(tag) + prefix + length + value


def _shortest(number: int) -> bytes:
    return number.to_bytes(max(1, (number.bit_length() + 7) // 8))
