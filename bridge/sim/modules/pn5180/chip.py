"""This file simulates the PN5180's host side: its SPI commands, BUSY, RESET and the EEPROM.

A command is one select period. Its reply, if it has one, is the next (data sheet, 11.4.1).
"""

import math
from collections import deque
from collections.abc import Callable, Container
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from bridge.sim.boards import SOUND_PN5180
from bridge.sim.cards.classic import AUTH_A, AUTH_B
from bridge.sim.modules.module import HISTORY, Answer, CommandFailed, SimModule, require
from bridge.sim.modules.pn5180 import registers as r
from bridge.sim.modules.pn5180.transceiver import State, Transceiver
from bridge.sim.pace import Pace

# In seconds: how long the chip takes to start, and the shortest pulse that resets it (data sheet,
# 11.2.2 and table 141).
START_UP_TIME, SHORTEST_RESET = 0.0025, 10e-6
# No document gives the seconds of a soft reset. It takes from START_UP_TIME up to this.
LONGEST_SOFT_RESET = 0.1
# The seconds for which BUSY stays high after a frame. These are guesses, on the slow side.
FRAME_TIME, BYTE_TIME = 30e-6, 0.5e-6
EEPROM_READ_TIME, EEPROM_WRITE_TIME, RF_TIME = 200e-6, 0.006, 600e-6

DIE_ID = bytes.fromhex("00 00 00 00 5A 1C 83 27 94 0B 31 47 D2 06 70 15")
EEPROM_SIZE = 255

_PRODUCT, _EEPROM_VERSION = (4, 0), (0x99, 0)
# The read-only die ID and versions lie below this EEPROM address.
_FIRST_WRITABLE = 0x16
_KEEP = 0xFF
# This bit of RF_ON's parameter is in the data sheet's table 37.
_NO_COLLISION_AVOIDANCE = 0x01
_ROUNDING = 1e-9


class Opcode(IntEnum):
    """This enumeration lists the PN5180 reader chip's SPI command codes (data sheet, 11.4.3.3)."""

    WRITE_REGISTER = 0x00
    WRITE_REGISTER_OR_MASK = 0x01
    WRITE_REGISTER_AND_MASK = 0x02
    WRITE_REGISTER_MULTIPLE = 0x03
    READ_REGISTER = 0x04
    READ_REGISTER_MULTIPLE = 0x05
    WRITE_EEPROM = 0x06
    READ_EEPROM = 0x07
    WRITE_TX_DATA = 0x08
    SEND_DATA = 0x09
    READ_DATA = 0x0A
    MIFARE_AUTHENTICATE = 0x0C
    LOAD_RF_CONFIG = 0x11
    UPDATE_RF_CONFIG = 0x12
    RETRIEVE_RF_CONFIG_SIZE = 0x13
    RETRIEVE_RF_CONFIG = 0x14
    RF_ON = 0x16
    RF_OFF = 0x17


class _Action(IntEnum):
    """This says how a PN5180's register write combines the new value with the
    register's old one.
    """

    WRITE = 1
    OR = 2
    AND = 3


# The bytes in the shortest frame of each command that writes the EEPROM.
_EEPROM_WRITERS: dict[int, int] = {Opcode.WRITE_EEPROM: 3, Opcode.UPDATE_RF_CONFIG: 7}


class _Instruction(NamedTuple):
    """This object holds a simulated PN5180 command's handler and its BUSY time in seconds."""

    #: The valid lengths of the command's parameters, in bytes.
    sizes: Container[int]
    run: Callable[[bytes], bytes | None]
    time: float = FRAME_TIME


class _NoUart:
    """This stand-in for a serial frame parser discards all bytes, since the PN5180 has no UART."""

    def feed(self, data: bytes) -> list[bytes]:
        return []


class Pn5180(SimModule):
    """This class simulates NXP's PN5180 reader chip, which takes commands over SPI.

    `firmware` is the major and minor version number that the chip's EEPROM reports.
    `timer_delay` is the number of ticks that its firmware adds to timer 1's reload value for each
    frame that it sends (data sheet, table 51). `passes_felica_crc` is whether a FeliCa's CRC
    reaches the host while the chip's check is off, or reception stops at the length byte's count.
    `busy_in_reset` is the level of BUSY while the chip starts after a reset.
    """

    board = SOUND_PN5180

    def __init__(
        self,
        firmware: tuple[int, int] = (4, 0),
        *,
        timer_delay: int = 0,
        passes_felica_crc: bool = True,
        busy_in_reset: bool = True,
    ) -> None:
        super().__init__(0, _NoUart())
        self._timer_delay, self._busy_in_reset = timer_delay, busy_in_reset
        #: The seconds that some opcodes take, in place of the simulator's guesses.
        self.command_times: dict[int, float] = {}
        #: Whether the chip senses another reader's field, which keeps RF_ON 00 from making its own.
        self.senses_other_field = False
        versions = b"".join(bytes(each[::-1]) for each in (_PRODUCT, firmware, _EEPROM_VERSION))
        self.eeprom = bytearray((DIE_ID + versions).ljust(EEPROM_SIZE, b"\0"))
        #: The EEPROM's other part: the registers that each RF configuration loads.
        self.rf_configs = r.factory_configs()
        #: The frames that begin with 06 or 12, the EEPROM writes, whether or not the chip was ready
        #: for a command.
        self.forbidden_frames: deque[bytes] = deque(maxlen=HISTORY)
        #: How many of the forbidden frames were long enough to write the EEPROM.
        self.eeprom_writes = 0
        #: How many frames came before the chip was ready for them.
        self.lost_frames = 0
        #: The addresses of the registers whose values make up the waiting reply.
        self.replying_registers = b""
        self.transceiver = Transceiver(self.field, self.requests.append, passes_felica_crc)
        self._instructions = self._instruction_set()
        self._reply: bytes | None = None
        self._authenticating = self._write_was_read = False
        self._busy_until = self._starting_until = -math.inf
        self._reset_since: float | None = None

    def answer(self, frame: bytes) -> Answer | None:
        """Ignore a serial frame and return None, since the PN5180 has no UART."""
        return None

    def restart(self) -> None:
        """Restart the simulated PN5180, as if a pulse on its RESET pin had just ended."""
        super().restart()
        self._start_up(self.field.clock())

    def drive_reset(self, high: bool, now: float) -> None:
        """Set the level of the PN5180's RESET pin, restarting the chip after a long enough low
        pulse.

        While the pin is low, the chip does nothing and its BUSY pin is low (data sheet, 11.2.1.2).
        """
        since = self._reset_since
        if not high and since is None:
            self._reset_since = now
            self.transceiver.advance(now)
            self.transceiver.drive_field(False)
        elif high and since is not None:
            self._reset_since = None
            if now - since >= SHORTEST_RESET - _ROUNDING or not self.field.timed:
                self.restart()

    def is_busy(self, now: float) -> bool:
        """Return whether the PN5180's BUSY pin is high at the time `now`, between two SPI
        transfers.
        """
        if self._reset_since is not None:
            return False
        return self._is_working(now) and (self._busy_in_reset or now >= self._starting_until)

    def _is_working(self, now: float) -> bool:
        """Return whether the PN5180 would lose a frame that begins at the time `now`."""
        if self._reset_since is not None:
            return True
        if self._authenticating:
            self.transceiver.advance(now)
            if (result := self.transceiver.authentication) is None:
                return True
            self._authenticating, self._reply = False, bytes([result])
        return self.field.timed and now < self._busy_until - _ROUNDING

    def has_reply(self, now: float) -> bool:
        """Return whether the PN5180's next SPI transfer reads a waiting reply, whatever the host
        sends.
        """
        return not self._is_working(now) and self._reply is not None

    def take_write_report(self) -> bool:
        reported, self._write_was_read = self._write_was_read, False
        return reported

    def select(self, frame: bytes, start: float, end: float) -> bytes:
        """Handle one SPI transfer to the PN5180, which either reads a waiting reply or is a
        command.

        Returns as much of the reply as the transfer clocks out, and no bytes for a command.
        """
        if shortest := _EEPROM_WRITERS.get(frame[0]):
            self.forbidden_frames.append(frame)
            if len(frame) >= shortest:
                self.eeprom_writes += 1
        if self._is_working(start):
            self.lost_frames += 1
            return b""
        reply, self._reply = self._reply, None
        if reply is not None:
            self._work(end, self._guess(FRAME_TIME))
            return reply[: len(frame)]
        self.transceiver.advance(end)
        self.replying_registers = b""
        instruction = self._instructions.get(frame[0])
        try:
            if instruction is None or len(frame) - 1 not in instruction.sizes:
                raise CommandFailed
            self._reply = instruction.run(frame[1:])
            seconds = self._guess(instruction.time + BYTE_TIME * len(frame))
            self._work(end, self.command_times.get(frame[0], seconds))
        except CommandFailed:
            self.transceiver.signal(r.GENERAL_ERROR_IRQ)
            self._work(end, self._guess(FRAME_TIME))
        if self.transceiver.registers[r.SYSTEM_CONFIG] & r.SOFT_RESET:
            self._start_up(end, LONGEST_SOFT_RESET if self.pace is Pace.LONGEST else START_UP_TIME)
        return b""

    def _instruction_set(self) -> dict[int, _Instruction]:
        return {
            Opcode.WRITE_REGISTER: _Instruction({5}, partial(self._write, _Action.WRITE)),
            Opcode.WRITE_REGISTER_OR_MASK: _Instruction({5}, partial(self._write, _Action.OR)),
            Opcode.WRITE_REGISTER_AND_MASK: _Instruction({5}, partial(self._write, _Action.AND)),
            Opcode.WRITE_REGISTER_MULTIPLE: _Instruction(range(6, 253, 6), self._write_several),
            Opcode.READ_REGISTER: _Instruction({1}, self._read),
            Opcode.READ_REGISTER_MULTIPLE: _Instruction(range(1, 19), self._read),
            Opcode.WRITE_EEPROM: _Instruction(range(2, 257), self._write_eeprom, EEPROM_WRITE_TIME),
            Opcode.READ_EEPROM: _Instruction({2}, self._read_eeprom, EEPROM_READ_TIME),
            # WRITE_TX_DATA needs no effect, since SEND_DATA replaces what it writes.
            Opcode.WRITE_TX_DATA: _Instruction(range(1, 261), lambda _: None),
            Opcode.SEND_DATA: _Instruction(range(1, 262), self._send),
            Opcode.READ_DATA: _Instruction({1}, self._read_data),
            Opcode.MIFARE_AUTHENTICATE: _Instruction({12}, self._authenticate),
            Opcode.LOAD_RF_CONFIG: _Instruction({2}, self._load_config, RF_TIME),
            Opcode.UPDATE_RF_CONFIG: _Instruction(
                range(6, 253, 6), self._update_config, EEPROM_WRITE_TIME
            ),
            Opcode.RETRIEVE_RF_CONFIG_SIZE: _Instruction({1}, self._config_size, EEPROM_READ_TIME),
            Opcode.RETRIEVE_RF_CONFIG: _Instruction({1}, self._retrieve_config, EEPROM_READ_TIME),
            Opcode.RF_ON: _Instruction({1}, self._field_on, RF_TIME),
            Opcode.RF_OFF: _Instruction(
                {1}, lambda _: self.transceiver.drive_field(False), RF_TIME
            ),
        }

    def _start_up(self, now: float, seconds: float = START_UP_TIME) -> None:
        self.field.now = now
        self.transceiver.reset()
        self._reply, self._authenticating = None, False
        self._work(now, seconds)
        self._starting_until = self._busy_until

    def _guess(self, seconds: float) -> float:
        """Return the seconds that a frame takes at the chip's pace, where `seconds` is a guess."""
        return max(self.pace.of_guess(seconds), self.pace.of_gap())

    def _work(self, start: float, seconds: float) -> None:
        """Keep the PN5180's BUSY pin high for `seconds` from the time `start`."""
        self._busy_until = start + seconds
        if self.field.timed:
            self.spent.work += seconds

    def _write(self, action: int, data: bytes) -> None:
        register, value = data[0], int.from_bytes(data[1:], "little")
        require(register < r.COUNT and register not in r.READ_ONLY)
        require(_Action.WRITE <= action <= _Action.AND)
        if action != _Action.WRITE:
            present = self.transceiver.registers[register]
            value = present | value if action == _Action.OR else present & value
        self.transceiver.write(register, value)

    def _write_several(self, data: bytes) -> None:
        """Write several registers of the simulated PN5180 in order, for WRITE_REGISTER_MULTIPLE.

        An invalid register write fails the command, but the writes before it remain in effect.
        """
        for at in range(0, len(data), 6):
            self._write(data[at + 1], data[at : at + 1] + data[at + 2 : at + 6])

    def _read(self, registers: bytes) -> bytes:
        require(max(registers) < r.COUNT)
        self.replying_registers = registers
        # The radio goes on while the firmware reads one register after another.
        start, values = self.field.now, []
        interval = min(self.pace.of_guess(FRAME_TIME), FRAME_TIME) / len(registers)
        for index, register in enumerate(registers):
            self.transceiver.advance(start + index * interval)
            values.append(self.transceiver.read(register).to_bytes(4, "little"))
        if r.IRQ_STATUS in registers or r.RX_STATUS in registers:
            self._write_was_read |= self.transceiver.take_finished_write()
        return b"".join(values)

    def _write_eeprom(self, data: bytes) -> None:
        address, values = data[0], data[1:]
        require(address >= _FIRST_WRITABLE and address + len(values) <= EEPROM_SIZE)
        self.eeprom[address : address + len(values)] = values

    def _read_eeprom(self, data: bytes) -> bytes:
        address, size = data
        require(size and address + size <= EEPROM_SIZE)
        return bytes(self.eeprom[address : address + size])

    def _send(self, data: bytes) -> None:
        require(data[0] < 8 and self.transceiver.state is State.READY)
        self.transceiver.registers[r.TIMER1_RELOAD] += self._timer_delay
        self.transceiver.send(data[1:], data[0])

    def _read_data(self, data: bytes) -> bytes:
        require(data == b"\0")
        self._write_was_read |= self.transceiver.take_finished_write()
        return bytes(self.transceiver.buffer)

    def _authenticate(self, data: bytes) -> None:
        key, command, uid = data[:6], data[6:8], data[8:]
        require(command[0] in (AUTH_A, AUTH_B))
        self.transceiver.authenticate(command, key + uid)
        self._authenticating = True

    def _load_config(self, data: bytes) -> None:
        (out, back), transceiver = data, self.transceiver
        require(out in (*r.TRANSMITTERS, _KEEP) and back in (*r.RECEIVERS, _KEEP))
        if out != _KEEP:
            transceiver.transmitter = r.MODES.get(out, r.NO_MODE)
        if back != _KEEP:
            transceiver.receiver = r.MODES.get(back, r.NO_MODE)
        for number in data:
            for register, value in self.rf_configs.get(number, {}).items():
                transceiver.write(register, value)

    def _config(self, number: int) -> dict[int, int]:
        require(number in self.rf_configs)
        return self.rf_configs[number]

    def _update_config(self, data: bytes) -> None:
        for at in range(0, len(data), 6):
            number, register = data[at : at + 2]
            require(register < r.COUNT and register not in r.READ_ONLY)
            self._config(number)[register] = int.from_bytes(data[at + 2 : at + 6], "little")

    def _config_size(self, data: bytes) -> bytes:
        return bytes([len(self._config(data[0]))])

    def _retrieve_config(self, data: bytes) -> bytes:
        rows = self._config(data[0]).items()
        return b"".join(bytes([register]) + value.to_bytes(4, "little") for register, value in rows)

    def _field_on(self, data: bytes) -> None:
        require(data[0] <= 0x03)
        if data[0] & _NO_COLLISION_AVOIDANCE or not self.senses_other_field:
            self.transceiver.drive_field(True)
