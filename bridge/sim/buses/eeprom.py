"""A 24C02 EEPROM: the bystander at address 50, which takes any frame for data to store."""

import math

WRITE_TIME = 0.005

_SIZE, _PAGE = 256, 8


class Eeprom:
    """`transactions` counts each time that it is addressed, and `writes` those that store."""

    def __init__(self, content: bytes = b"") -> None:
        self.memory = bytearray(content.ljust(_SIZE, b"\xff"))
        self.writes = self.transactions = 0
        self._pointer = 0
        self._busy_until = -math.inf

    def acknowledge(self, reading: bool, now: float) -> float | None:
        self.transactions += 1
        return None if now < self._busy_until else 0.0

    def write(self, data: bytes, end: float) -> None:
        if data:
            self._pointer = data[0]
        page = self._pointer - self._pointer % _PAGE
        for byte in data[1:]:
            self.memory[self._pointer] = byte
            self._pointer = page + (self._pointer + 1) % _PAGE
        if data[1:]:
            self.writes += 1
            self._busy_until = end + WRITE_TIME

    def read(self, count: int, start: float, end: float) -> bytes:
        first, self._pointer = self._pointer, (self._pointer + count) % _SIZE
        return bytes(self.memory[(first + step) % _SIZE] for step in range(count))
