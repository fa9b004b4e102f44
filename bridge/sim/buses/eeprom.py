"""This file simulates a 24C02 EEPROM, an unrelated I2C device at the YW-204's address 50."""

import math

# After a write, the EEPROM does not acknowledge its address for this many seconds.
WRITE_TIME = 0.005

_SIZE, _PAGE = 256, 8


class Eeprom:
    """This simulated 24C02 I2C EEPROM stores whatever is written to it, even a reader's command.

    `transactions` counts how often it has been addressed, and `writes` how often it stored data.
    """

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
