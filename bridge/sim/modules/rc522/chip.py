"""This file simulates the MFRC522, register by register. Sections are its data sheet's, rev. 3.9.

A frame acts on the cards as soon as it is started. The host sees its progress through a queue of
events, each of which takes effect at the first register access at or after its time:

    StartSend --air time--> sent, timer starts --card's time--> timer stops --air time--> received

Between those events the FIFO empties and fills byte by byte, and the timer counts down.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from bridge.sim.cards.air_time import BIT_TIME, type_a_time
from bridge.sim.cards.crc import crc, with_crc, without_crc
from bridge.sim.cards.picc import AUTHENTICATED, Frame
from bridge.sim.cards.type_a import known_bits
from bridge.sim.modules.module import Answer, SimModule
from bridge.sim.modules.pending import Pending, any_whole
from bridge.sim.modules.rc522 import registers as r
from bridge.sim.modules.rc522.fifo_flow import FifoFlow
from bridge.sim.modules.type_a_air import Air, Reception, bit_length
from bridge.sim.pace import Pace
from bridge.wire.message import Request

# Cards need the field for this many seconds before they hear anything. This is a guess, and ISO
# 14443-3 sets its upper limit.
POWER_UP_TIME, _LONGEST_POWER_UP = 0.004, 0.005
# At the longest pace, the UART hears nothing for this many seconds after a change of its baud rate.
# The data sheet gives no time, so it is ten times the 5 ms that the bridge waits.
_LONGEST_BAUD_PAUSE = 0.05
COLLISION_ORIGINS = ("fifo", "reply", "uid")

_AUTHENT_SIZE = 12
_BYTE_TIME = 9 * BIT_TIME
_UART_READ, _ADDRESS = 0x80, 0x3F
_ONE_BYTE = [Answer(bytes([byte])) for byte in range(256)]
_OUTCOME = (r.COM_IRQ, r.ERROR, r.FIFO_DATA, r.FIFO_LEVEL)


class _Bytes:
    """This serial frame parser passes on single bytes, as the MFRC522's UART has no frames."""

    def feed(self, data: bytes) -> list[bytes]:
        return [bytes([byte]) for byte in data]


def _unless_cut(answers: list[Pending], event: Callable[[], None]) -> None:
    """Call `event`, which delivers a card's answer to the simulated MFRC522's receiver.

    It is not called if every card that was sending the answer lost power before finishing.
    """
    if any_whole(answers):
        event()


class Rc522(SimModule):
    """This class simulates NXP's MFRC522 reader chip, which a host controls through its registers.

    The register CollReg gives the position of a collision between cards. Drivers disagree on which
    bit is position 1, so `collision_origin` chooses: the lowest of the FIFO's first byte ("fifo"),
    the first received ("reply"), or the UID's first ("uid"). The other options simulate hardware
    defects. With `one_start`, the StartSend bit works once for each Transceive command. At a
    receiver gain below `least_gain` dB, the chip hears no card. While `rst_low` (the reset pin is
    low), the chip ignores writes and every register reads 00.
    """

    bytewise = True
    _exchanging: bool
    _start_spent: bool
    _deaf_until: float
    _flow: FifoFlow | None

    def __init__(
        self,
        version: int = 0x92,
        collision_origin: str = "fifo",
        *,
        one_start: bool = False,
        least_gain: int = 0,
        rst_low: bool = False,
    ) -> None:
        if not 0 <= version <= 0xFF:
            raise ValueError(f"a version is one byte, not {version}")
        if collision_origin not in COLLISION_ORIGINS:
            raise ValueError(f"collision_origin is one of {', '.join(COLLISION_ORIGINS)}")
        super().__init__(9600, _Bytes())
        self._version, self._collision_origin = version, collision_origin
        self._one_start, self._least_gain, self.rst_low = one_start, least_gain, rst_low
        self._air = Air(self.field)
        self._last_sent = b""
        self._uart_register: int | None = None
        self._now = self._field_since = self._counted_until = -math.inf
        self._unread_write = self._write_was_read = False
        self._reset()

    def restart(self) -> None:
        super().restart()
        self._reset()

    def answer(self, frame: bytes) -> Answer | None:
        """Take one byte from the MFRC522's UART, and return the chip's reply (data sheet, 8.1.3.3).

        Only the order of the bytes tells a register's address from a value to write.
        """
        if self.field.timed and self.field.now < self._deaf_until:
            return None
        byte, register = frame[0], self._uart_register
        if register is not None:
            self._uart_register = None
            self.write(register, byte, self.field.now)
            return None
        if byte & _UART_READ:
            return _ONE_BYTE[self.read(byte & _ADDRESS, self.field.now)]
        self._uart_register = byte & _ADDRESS
        return _ONE_BYTE[byte]

    def take_write_report(self) -> bool:
        reported, self._write_was_read = self._write_was_read, False
        return reported

    def read(self, register: int, now: float) -> int:
        """Return the value of an MFRC522's register at the time `now`, with the read's side
        effects.
        """
        if self.rst_low:
            return 0
        self._advance(now)
        if self._unread_write and not self._events and register in _OUTCOME:
            self._unread_write, self._write_was_read = False, True
        registers = self._registers
        match register:
            case r.FIFO_DATA:
                return self._fifo.pop(0) if self._fifo else 0
            case r.COM_IRQ:
                registers[register] |= self._alerts() << 2
            case r.FIFO_LEVEL:
                return len(self._fifo)
            case r.COMMAND:
                return registers[register] | self._command
            case r.STATUS_1:
                running = 0x08 if self._timer_due < math.inf else 0
                return registers[register] & 0x20 | running | self._alerts()
            case r.STATUS_2:
                return registers[register] | self._modem_state()
            case r.T_COUNTER_HIGH | r.T_COUNTER_LOW:
                self._update_counter()
        return registers[register]

    def write(self, register: int, value: int, now: float) -> None:
        """Write an MFRC522's register at the time `now`, and start whatever the write triggers."""
        if self.rst_low:
            return
        self._advance(now)
        registers, writable = self._registers, r.WRITABLE[register]
        registers[register] = registers[register] & ~writable | value & writable
        match register:
            case r.FIFO_DATA:
                self._push(value)
            case r.COMMAND:
                self._start(value & 0x0F)
            case r.COM_IRQ | r.DIV_IRQ:
                bits = value & (0x7F if register == r.COM_IRQ else 0x14)
                registers[register] &= ~bits
                registers[register] |= bits if value & r.SET_IRQ else 0
            case r.FIFO_LEVEL if value & r.FLUSH:
                self._fifo.clear()
                registers[r.ERROR] &= ~r.OVERFLOW
            case r.BIT_FRAMING if value & r.START_SEND:
                if self._command == r.TRANSCEIVE and not (self._exchanging or self._start_spent):
                    self._start_spent = self._one_start
                    self._send_fifo()
            case r.STATUS_2 if not value & r.CRYPTO1_ON:
                registers[register] &= ~r.CRYPTO1_ON
            case r.CONTROL if value & r.STOP_TIMER:
                self._stop_timer()
            case r.CONTROL if value & r.START_TIMER:
                self._start_timer()
            case r.TX_CONTROL:
                self._drive_field()
            case r.SERIAL_SPEED:
                if self.pace is Pace.LONGEST and self.baud != r.baud_of(value):
                    self._deaf_until = now + _LONGEST_BAUD_PAUSE
                self.baud = r.baud_of(value)

    def _reset(self) -> None:
        self._registers = bytearray(r.RESET_VALUES)
        self._registers[r.VERSION] = self._version
        self._fifo, self._flow = bytearray(), None
        self._command = r.IDLE
        # This holds from the start of a frame until an answer is in, however long that takes.
        self._exchanging = False
        self._start_spent = False
        self._events: deque[tuple[float, Callable[[], None]]] = deque()
        self._timer_due = math.inf
        self._uart_register = None
        self.baud, self._deaf_until = self._factory_baud, -math.inf
        self._drive_field()

    def _advance(self, now: float) -> None:
        """Apply the MFRC522's radio and timer events that are due by the time `now`, in order."""
        events = self._events
        until = now if self.field.timed else math.inf
        while events or self._timer_due < math.inf:
            due = min(events[0][0], self._timer_due) if events else self._timer_due
            if due > until:
                break
            if self._exchanging and self.field.timed:
                self.spent.air += due - self._counted_until
            self._now = self._counted_until = due
            if due < self._timer_due:
                events.popleft()[1]()
                continue
            self._stop_timer()
            self._registers[r.COM_IRQ] |= r.TIMER_IRQ
            if not self.field.timed:
                # Drop the answer: without air time, one that is too late would look as if it had
                # come in time.
                events.clear()
                self._end_flow()
        self._now = now
        if self._flow:
            self._flow.move(self._fifo, now)
            del self._fifo[r.FIFO_SIZE :]

    def _tick(self) -> float:
        """Return the seconds of one tick of the MFRC522's timer (data sheet, 8.5)."""
        prescaler = (self._registers[r.T_MODE] & 0x0F) << 8 | self._registers[r.T_PRESCALER]
        return (2 * prescaler + 1) / 13.56e6

    def _start_timer(self) -> None:
        reload = self._registers[r.T_RELOAD_HIGH] << 8 | self._registers[r.T_RELOAD_LOW]
        self._timer_due = self._now + (reload + 1) * self._tick()

    def _update_counter(self) -> None:
        """Put the ticks that the MFRC522's running timer has left into its TCounterValReg."""
        if self._timer_due < math.inf:
            ticks = min(max(int((self._timer_due - self._now) / self._tick()), 0), 0xFFFF)
            self._registers[r.T_COUNTER_HIGH : r.T_COUNTER_LOW + 1] = ticks.to_bytes(2)

    def _stop_timer(self) -> None:
        self._update_counter()
        self._timer_due = math.inf

    def _modem_state(self) -> int:
        """Return the ModemState bits of the MFRC522's Status2Reg (data sheet, 9.3.1.9)."""
        if self._flow:
            return r.RECEIVING if self._flow.is_incoming else r.TRANSMITTING
        if self._exchanging or self._command == r.RECEIVE:
            return r.AWAITING_DATA
        return r.AWAITING_START_SEND if self._command == r.TRANSCEIVE else 0

    def _end_flow(self) -> None:
        """End the move of a frame through the MFRC522's FIFO. What was being sent is all gone."""
        if self._flow and not self._flow.is_incoming:
            self._flow.move(self._fifo, math.inf)
        self._flow = None

    def _alerts(self) -> int:
        """Return the MFRC522's HiAlert and LoAlert bits for the FIFO's fill level (data sheet,
        8.3.3).
        """
        level, water = len(self._fifo), self._registers[r.WATER_LEVEL]
        hi_alert = 0x02 if r.FIFO_SIZE - level <= water else 0
        lo_alert = 0x01 if level <= water else 0
        return hi_alert | lo_alert

    def _fail(self, errors: int) -> None:
        if errors:
            self._registers[r.ERROR] |= errors
            self._registers[r.COM_IRQ] |= r.ERROR_IRQ

    def _drive_field(self) -> None:
        asleep = self._registers[r.COMMAND] & r.POWER_DOWN
        on = bool(self._registers[r.TX_CONTROL] & r.DRIVERS) and not asleep
        if on != self.field.on:
            self._field_since = self.field.now = self._now
            self.field.drive(on)
            if self._events:
                # No card is left to answer, but the chip does not know.
                self._events = deque(event for event in self._events if event[1] == self._sent)
                if not self._events:
                    self._flow = None

    def _push(self, value: int) -> None:
        if self._exchanging and self._command == r.MF_AUTHENT:
            self._fail(r.WRITE_ERROR)
        elif len(self._fifo) == r.FIFO_SIZE:
            self._fail(r.OVERFLOW)
        else:
            self._fifo.append(value)
            if self._command in (r.CALC_CRC, r.MF_AUTHENT):
                self._consume_fifo()

    def _start(self, command: int) -> None:
        """Start the command that the host has written to the MFRC522's CommandReg (data sheet,
        10.3).
        """
        registers = self._registers
        if command == r.SOFT_RESET:
            self._reset()
            return
        self._drive_field()
        if registers[r.COMMAND] & r.POWER_DOWN:
            command, self._timer_due = r.IDLE, math.inf
        if command == r.NO_CHANGE:
            return
        self._command, self._exchanging, self._start_spent = command, False, False
        self._events.clear()
        self._end_flow()
        if command != r.IDLE:
            registers[r.ERROR] &= r.OVERFLOW
        if command == r.CALC_CRC:
            preset = r.CRC_PRESETS[registers[r.MODE] & 0x03]
            registers[r.CRC_HIGH : r.CRC_LOW + 1] = preset.to_bytes(2)
        if command in (r.CALC_CRC, r.MF_AUTHENT):
            self._consume_fifo()
        elif command == r.TRANSMIT:
            self._send_fifo()
        elif command not in (r.IDLE, r.RECEIVE, r.TRANSCEIVE):
            self._finish()

    def _finish(self) -> None:
        self._command, self._exchanging = r.IDLE, False
        self._registers[r.COM_IRQ] |= r.IDLE_IRQ

    def _consume_fifo(self) -> None:
        """Pass the simulated MFRC522's FIFO bytes to its running CalcCRC or MFAuthent command.

        See the data sheet, 10.3.1.4 and 10.3.1.9.
        """
        registers, fifo = self._registers, self._fifo
        if self._command == r.CALC_CRC:
            result = slice(r.CRC_HIGH, r.CRC_LOW + 1)
            registers[result] = crc(fifo, int.from_bytes(registers[result])).to_bytes(2)
            registers[r.DIV_IRQ] |= r.CRC_IRQ
            fifo.clear()
        elif len(fifo) >= _AUTHENT_SIZE:
            command, secret = bytes(fifo[:2]), bytes(fifo[2:_AUTHENT_SIZE])
            del fifo[:_AUTHENT_SIZE]
            self._send(with_crc(command), 0, secret)

    def _frame_start(self) -> float:
        """Return the time at which the MFRC522 begins to send a frame that the host starts now.

        The data sheet gives no delay, so it depends on the pace.
        """
        return self._now + self.pace.of_gap()

    def _send_fifo(self) -> None:
        data, last_bits = bytes(self._fifo), self._registers[r.BIT_FRAMING] & 0x07
        byte_time = _BYTE_TIME / (1 << (self._registers[r.TX_MODE] >> 4 & 7))
        self._flow = FifoFlow(data, self._frame_start(), byte_time, is_incoming=False)
        if data and last_bits:
            data = data[:-1] + bytes([data[-1] & ((1 << last_bits) - 1)])
        if data and self._registers[r.TX_MODE] & r.WITH_CRC:
            data = with_crc(data)
        self._send(data, last_bits if data else 0)

    def _send(self, data: bytes, last_bits: int, secret: bytes = b"") -> None:
        """Transmit a frame from the MFRC522, and queue the events of its end and of any answer."""
        registers = self._registers
        registers[r.ERROR] &= r.OVERFLOW | r.WRITE_ERROR
        self._exchanging, self._last_sent, self._counted_until = True, data, self._now
        out, back = self.field.rates = registers[r.TX_MODE] >> 4 & 7, registers[r.RX_MODE] >> 4 & 7
        end = self._frame_start() + type_a_time(bit_length(data, last_bits), out)
        self._events.append((end, self._sent))
        if not data:
            return
        command = None if last_bits else without_crc(data)
        self.requests.append(Request(data[0], (command or data)[1:] + secret))
        ciphered = bool(registers[r.STATUS_2] & r.CRYPTO1_ON)
        heard = self._radiate(Frame(data, last_bits, command, ciphered, secret), end)
        deaf = registers[r.COMMAND] & r.RECEIVER_OFF or r.lacks_crc(registers[r.RX_MODE])
        faint = r.GAINS[registers[r.RF_CFG] >> 4 & 0x07] < self._least_gain
        if heard and not (deaf or faint) and self._command != r.TRANSMIT:
            start = end + heard.response.delay
            # In an authentication the timer watches each of the card's frames, and all are quick.
            first_bits = end if secret else start
            last_bit = start + type_a_time(heard.response.bits, back)
            begun = self.field.watch_answers(heard.cards, first_bits)
            ended = self.field.watch_answers(heard.cards, last_bit)

            # The last byte comes with the end of the frame, and the chip holds a CRC back.
            held = 3 if registers[r.RX_MODE] & r.WITH_CRC else 1
            early = b"" if secret else heard.response.data[heard.response.skipped // 8 : -held]
            byte_time = _BYTE_TIME / (1 << back)
            flow = FifoFlow(early, start + held * byte_time, byte_time, is_incoming=True)

            def take() -> None:
                # An answer that breaks off is a damaged one.
                receive = self._end_authentication if secret else self._receive
                receive(heard if any_whole(ended) else heard._replace(garbled=True))

            for moment, event in (
                (first_bits + 5 * BIT_TIME / (1 << back), partial(self._answer_begins, flow)),
                (last_bit, take),
            ):
                self._events.append((moment, partial(_unless_cut, begun, event)))

    def _radiate(self, frame: Frame, end: float) -> Reception | None:
        """Give an MFRC522's frame to the cards, and return their answer, or None for silence.

        Wrong transmitter settings turn the frame into noise, which is a guess.
        """
        registers, field = self._registers, self.field
        if not registers[r.TX_ASK] & r.FULL_MODULATION:
            return None
        power_up_time = min(self.pace.of_guess(POWER_UP_TIME), _LONGEST_POWER_UP)
        if self.field.timed and self._now < self._field_since + power_up_time:
            return None
        mode, width = registers[r.TX_MODE], r.MOD_WIDTHS.get(field.rates[0])
        misshapen = mode & r.INVERTED or registers[r.MOD_WIDTH] != width
        if misshapen or r.lacks_crc(mode) or registers[r.MF_RX] & r.NO_PARITY:
            frame = Frame(b"")
        field.now, writes = self._now, field.writes
        heard = self._air.exchange(frame, end if self.field.timed else None)
        if field.writes != writes:
            self._unread_write = True
        return heard

    def _sent(self) -> None:
        self._end_flow()
        if self._registers[r.T_MODE] & r.T_AUTO:
            self._start_timer()
        if self._command != r.MF_AUTHENT:
            self._registers[r.COM_IRQ] |= r.TX_IRQ | r.LO_ALERT_IRQ
        if self._command == r.TRANSMIT:
            self._finish()

    def _answer_begins(self, flow: FifoFlow) -> None:
        self._flow = flow
        if self._registers[r.T_MODE] & r.T_AUTO:
            self._stop_timer()

    def _end_authentication(self, heard: Reception) -> None:
        self._end_flow()
        self._air.in_step = heard.response == AUTHENTICATED and not heard.garbled
        if self._air.in_step:
            self._registers[r.STATUS_2] |= r.CRYPTO1_ON
        else:
            self._registers[r.STATUS_2] &= ~r.CRYPTO1_ON
            self._fail(r.PARITY_ERROR if heard.garbled else r.PROTOCOL_ERROR)
        self._finish()

    def _receive(self, heard: Reception) -> None:
        """Put a card's answer into the MFRC522's FIFO, and set the error, collision and
        IRQ flags.
        """
        registers, response = self._registers, heard.response
        align = registers[r.BIT_FRAMING] >> 4 & 0x07
        number, bits = int.from_bytes(response.data, "little"), align + response.bits
        # The parity bits are then looked for in the wrong places.
        errors = r.PARITY_ERROR if align != response.skipped and bits >= 8 else 0
        if heard.garbled:
            # An answer of four bits has no parity, so there the flipped bit is all that shows.
            number ^= 1 << response.skipped
            errors |= r.PARITY_ERROR if bits >= 8 else 0
        position = 0
        if heard.collision is not None:
            errors |= r.COLLISION
            position = self._collision_position(heard.collision - response.skipped + 1, align)
            if not registers[r.COLL] & r.VALUES_AFTER_COLLISION:
                number &= (2 << heard.collision) - 1
        registers[r.COLL] &= r.VALUES_AFTER_COLLISION
        registers[r.COLL] |= position % 32 if 0 < position <= 32 else r.NO_POSITION
        data = (number >> response.skipped << align).to_bytes(math.ceil(bits / 8), "little")
        if registers[r.RX_MODE] & r.WITH_CRC:
            checked = without_crc(data)
            errors |= 0 if checked else r.CRC_ERROR
            data = checked or data
        # Damage is known only now, so the early bytes that the host has not read are replaced.
        early = self._flow.moved if self._flow else 0
        unread = min(early, len(self._fifo))
        del self._fifo[len(self._fifo) - unread :]
        data = data[early - unread :] if early <= r.FIFO_SIZE else data
        self._end_flow()
        room = r.FIFO_SIZE - len(self._fifo)
        self._fifo += data[:room]
        self._fail(errors | (r.OVERFLOW if len(data) > room else 0))
        registers[r.CONTROL] = registers[r.CONTROL] & ~0x07 | bits % 8
        registers[r.COM_IRQ] |= r.RX_IRQ | self._alerts() << 2
        self._exchanging = False

    def _collision_position(self, received: int, align: int) -> int:
        """Return a bit collision's position as the simulated MFRC522's CollReg reports it.

        The input is the collision's index among the received bits. See the data sheet, 9.3.1.15.
        """
        before = {"fifo": align, "reply": 0, "uid": known_bits(self._last_sent) or 0}
        return before[self._collision_origin] + received
