"""This file simulates the YW-204, each of whose MIFARE Classic commands logs in with
its own key.
"""

from bridge.modules.framing import stx
from bridge.modules.yw204 import codec as yw204
from bridge.sim.cards.classic import AUTH_A, AUTH_B, DECREMENT, INCREMENT
from bridge.sim.modules.module import Answer, Command, SimModule, require
from bridge.sim.modules.yw204.tags import iso15693_commands, sr512_commands
from bridge.wire.message import FrameError, Reply

_FAMILIES = {b"A": "a", b"B": "b", b"1": "iso15693", b"s": "sr"}
_EEPROM_SIZE = 512
_STORED_KEYS = 32
# The YW-202's reply to 1D is as long as an ATQB. Only its first byte, which is not 50, shows that
# it is none.
_NO_ATQB = bytes.fromhex("00 59 57 32 30 32 00 00 00 00 81 81")


class Yw204(SimModule):
    """This class simulates the YW-204 reader module, or the related YW-201 or YW-202.

    `add_opcode` is the command that increments a MIFARE Classic value block: 0x16 in the manual's
    samples, and 0x17 in its table. With `yw201` the module supports only ISO 14443 type A, and the
    commands 0x1B and 0x1C read and write its EEPROM. With `yw202` it has those two commands too,
    but accepts every card type setting, and its type B activation (0x1D) always succeeds.
    """

    failure = 0xFF
    has_unknown_pauses = True
    max_reply = yw204.MAX_REPLY_DATA

    def __init__(self, *, add_opcode: int = 0x16, yw201: bool = False, yw202: bool = False) -> None:
        if add_opcode not in (0x16, 0x17):
            raise ValueError(f"add_opcode is 0x16 or 0x17, not {add_opcode!r}")
        super().__init__(19200, stx.Splitter())
        self.eeprom = bytearray(b"\xff" * _EEPROM_SIZE)
        self.eeprom_writes = 0
        self._keys: dict[int, bytes] = {}
        self._families = {b"A": "a"} if yw201 else _FAMILIES
        subtract_opcode = 0x17 if add_opcode == 0x16 else 0x16
        # Section 6 of the manual lists the commands.
        self.commands = {
            0x01: Command({1}, self._set_antenna),
            0x02: Command({0}, lambda _: self.field.drive(False)),
            0x03: Command({3}, self._read_eeprom),
            0x04: Command(range(3, 19), self._write_eeprom),
            0x05: Command({1}, self._set_mode),
            0x10: Command({1}, self._request),
            0x11: Command({8}, lambda data: self.type_a.read(self._open(data))),
            0x12: Command({24}, lambda data: self.type_a.write(self._open(data), data[8:])),
            0x13: Command({8}, self._read_sector),
            0x14: Command({12}, lambda data: self.type_a.store_value(self._open(data), data[8:])),
            0x15: Command({8}, lambda data: self.type_a.read_value_block(self._open(data))[:4]),
            add_opcode: Command({12}, lambda data: self._change_value(INCREMENT, data)),
            subtract_opcode: Command({12}, lambda data: self._change_value(DECREMENT, data)),
            0x18: Command({9}, self._copy_value),
            0x19: Command({0}, lambda _: self.type_a.halt()),
            0x1A: Command({7}, self._store_key),
        }
        if yw202:
            self.commands[0x1D] = Command(range(yw204.MAX_REQUEST_DATA + 1), lambda _: _NO_ATQB)
        if yw201 or yw202:
            self.commands |= {0x1B: self.commands[0x03], 0x1C: self.commands[0x04]}
        else:
            self.commands |= {
                0x1B: Command({0}, self._rats),
                0x1C: Command(range(1, yw204.MAX_REQUEST_DATA + 1), self.iso_dep.exchange),
                0x1D: Command({1}, self._activate_b),
                0x1E: Command({4}, self.iso_dep.halt_b),
                **sr512_commands(self.field),
                **iso15693_commands(self.field),
            }

    def answer(self, frame: bytes) -> Answer | None:
        try:
            request = yw204.decode_request(frame)
        except FrameError:
            return None
        reply, failure = self._execute(request), Reply(request.command, self.failure)
        return self._after_waiting(yw204.encode_reply(reply), yw204.encode_reply(failure))

    def _read_eeprom(self, data: bytes) -> bytes:
        require(1 <= data[2] <= 16)
        start = int.from_bytes(data[:2])
        return bytes(self.eeprom[(start + step) % _EEPROM_SIZE] for step in range(data[2]))

    def _write_eeprom(self, data: bytes) -> None:
        self.eeprom_writes += 1
        # Addresses wrap, so a stray APDU does its damage whatever its class byte.
        for address, byte in enumerate(data[2:], start=int.from_bytes(data[:2])):
            self.eeprom[address % _EEPROM_SIZE] = byte

    def _set_mode(self, data: bytes) -> None:
        require(data in self._families)
        self.field.family = self._families[data]

    def _store_key(self, data: bytes) -> None:
        require(data[0] < _STORED_KEYS)
        self._keys[data[0]] = data[1:]

    def _request(self, data: bytes) -> bytes:
        require(data[0] in (0, 1))
        self.type_a.activate(wake=data[0] == 0)
        return self.type_a.uid

    def _rats(self, _: bytes) -> None:
        # The module keeps the ATS to itself.
        self.iso_dep.rats()

    def _activate_b(self, data: bytes) -> bytes:
        require(data[0] in (0, 1))
        return self.iso_dep.activate_b(wake=data[0] == 1)[0]

    def _authenticate(self, selector: int, block: int, key: bytes) -> None:
        """Log in to a MIFARE Classic's sector as a YW-204's key selector byte says.

        Bit 0 chooses key B. Bit 1 replaces `key` by the stored key that the higher bits number.
        """
        if selector & 2:
            require(selector >> 2 in self._keys)
            key = self._keys[selector >> 2]
        self.type_a.authenticate(AUTH_B if selector & 1 else AUTH_A, block, key)

    def _open(self, data: bytes) -> int:
        """Log in to the MIFARE Classic block that a YW-204's command names, and return its number.

        The command's data begins with the key selector, the block number and the six-byte key.
        """
        self._authenticate(data[0], data[1], data[2:8])
        return data[1]

    def _read_sector(self, data: bytes) -> bytes:
        # The reply has room for four blocks, so the module knows no larger sectors.
        first = 4 * data[1]
        require(first <= 0xFF)
        self._authenticate(data[0], first, data[2:])
        return b"".join(self.type_a.read(first + step) for step in range(4))

    def _change_value(self, command: int, data: bytes) -> None:
        self.type_a.change_value(command, self._open(data), data[8:])

    def _copy_value(self, data: bytes) -> None:
        selector, source, target = data[:3]
        self._authenticate(selector, source, data[3:])
        self.type_a.restore(source)
        self.type_a.transfer(target)
