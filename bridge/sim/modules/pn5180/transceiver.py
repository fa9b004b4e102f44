"""This file simulates the PN5180's radio: its registers, its transceive states and timer 1.

A frame acts on the cards as soon as it is started. The host sees its progress through a queue of
events, each of which takes effect at the host's first command at or after its time:

    READY --SEND_DATA--> SENDING --air time--> WAITING --card's time--> RECEIVING --> READY
"""

import math
from collections import deque
from collections.abc import Callable
from enum import IntEnum

from bridge.sim.cards.air_time import BIT_TIME, CARRIER, TIMINGS, type_a_time
from bridge.sim.cards.picc import AUTHENTICATED, Frame
from bridge.sim.modules.field import Field
from bridge.sim.modules.pending import any_whole
from bridge.sim.modules.pn5180 import registers as r
from bridge.sim.modules.pn5180.air import ByteAir
from bridge.sim.modules.pn5180.codec import NOISE, decode, encode
from bridge.sim.modules.type_a_air import Air, Reception, bit_length
from bridge.sim.pace import Pace
from bridge.wire.message import Request

#: Cards need the field for this many seconds before they hear anything: the most that each family
#: may take.
POWER_UP_TIMES = {"a": 0.005, "b": 0.005, "felica": 0.02, "iso15693": 0.001}
#: MIFARE_AUTHENTICATE waits this many seconds for a silent card, at each pace. It is a guess. The
#: shortest leaves a card that answers the time to do so.
AUTHENTICATION_TIMEOUTS = {Pace.SHORTEST: 0.003, Pace.USUAL: 0.008, Pace.LONGEST: 0.1}

_ROUNDING = 1e-9


class State(IntEnum):
    """This enumeration lists the PN5180's transceiver states, as numbered in RF_STATUS."""

    IDLE = 0
    READY = 1
    SENDING = 2
    WAITING = 4
    RECEIVING = 5


class Authentication(IntEnum):
    """This enumeration lists the PN5180's status bytes for a MIFARE Classic authentication."""

    DONE = 0
    REFUSED = 1
    NO_ANSWER = 2


class Transceiver:
    """This class simulates the PN5180's radio, which sends frames to cards and receives their
    answers.

    Call `advance` with the present time before any other method. `record` is called with each frame
    that is sent. Without `passes_felica_crc`, a FeliCa's CRC never reaches the buffer.
    """

    def __init__(
        self, field: Field, record: Callable[[Request], None], passes_felica_crc: bool
    ) -> None:
        self._passes_felica_crc = passes_felica_crc
        self._field, self._record = field, record
        self._type_a, self._others = Air(field), ByteAir(field)
        self._now = self._field_since = self._guard_until = -math.inf
        self._unread_write = False
        # The answer that is arriving: the times of its start and its end, and its size in bytes.
        self._arriving = (0.0, math.inf, 0)
        self.reset()

    def reset(self) -> None:
        self.registers = [0] * r.COUNT
        self.registers[r.IRQ_STATUS] = r.IDLE_IRQ
        self.buffer = bytearray(r.RX_BUFFER_SIZE)
        self.transmitter = self.receiver = r.NO_MODE
        self.state = State.IDLE
        #: How the last authentication ended. None while it goes on.
        self.authentication: Authentication | None = Authentication.NO_ANSWER
        self._events: deque[tuple[float, Callable[[], None]]] = deque()
        self._timer_due = math.inf
        # The time up to which the current exchange is counted in `spent.air`. None outside an
        # exchange.
        self._counted_until: float | None = None
        self._field.drive(False)

    def advance(self, now: float) -> None:
        """Apply the PN5180's radio and timer events that are due by the time `now`, in order."""
        events = self._events
        until = now if self._field.timed else math.inf
        while events or self._timer_due < math.inf:
            due = min(events[0][0], self._timer_due) if events else self._timer_due
            if due > until:
                break
            self._now = due
            self._count_air_time()
            if due < self._timer_due:
                events.popleft()[1]()
                continue
            self._timer_due = math.inf
            self.signal(r.TIMER1_IRQ)
            if not self._field.timed:
                # Drop the answer: without air time, one that is too late would look as if it had
                # come in time.
                events.clear()
            if not events:
                self._counted_until = None
        self._now = self._field.now = now

    def signal(self, irq: int) -> None:
        """Set interrupt flags in the simulated PN5180's IRQ_STATUS register."""
        self.registers[r.IRQ_STATUS] |= irq

    def take_finished_write(self) -> bool:
        """Return whether an exchange that wrote to a card's memory has ended since the
        last call.
        """
        finished = self._unread_write and not self._events
        if finished:
            self._unread_write = False
        return finished

    def read(self, register: int) -> int:
        # Count the wait so far, since a host without a running timer waits for a silent card by
        # polling.
        self._count_air_time()
        if register == r.RF_STATUS:
            return self.state << r.STATE_SHIFT | (r.FIELD_ON if self._field.on else 0)
        if register == r.RX_STATUS and self.state is State.RECEIVING:
            # The byte count grows until the answer has ended (data sheet, table 93).
            start, end, size = self._arriving
            return int(size * (self._now - start) / (end - start))
        return self.registers[register]

    def write(self, register: int, value: int) -> None:
        if register == r.IRQ_CLEAR:
            self.registers[r.IRQ_STATUS] &= ~value
            return
        before, self.registers[register] = self.registers[register], value
        if register == r.SYSTEM_CONFIG and (before ^ value) & r.COMMAND:
            self._stop(State.READY if value & r.COMMAND == r.TRANSCEIVE else State.IDLE)
            self.signal(r.IDLE_IRQ if value & r.COMMAND == r.IDLE else 0)
        elif register == r.TIMER1_CONFIG and not value & r.TIMER_ENABLE:
            self._timer_due = math.inf
        elif register == r.TIMER1_CONFIG and value & r.START_NOW:
            self._start_timer()

    def drive_field(self, on: bool) -> None:
        """Turn the PN5180's RF field on or off, and set its interrupt flag if that is a change."""
        if on != self._field.on:
            self._field_since = self._now
            self._field.drive(on)
            self.signal(r.RF_ON_IRQ if on else r.RF_OFF_IRQ)

    def send(self, data: bytes, last_bits: int) -> None:
        """Transmit a frame from the PN5180, and queue the events of its end and of any card's
        answer.

        The transceiver must be READY. `last_bits` is how many bits of the last byte to send, or 0
        for all.
        """
        self.state = State.SENDING
        end, heard = self._radiate(data, last_bits)
        self._events.append((end, self._sent))
        if heard is None:
            return
        start = end + heard.response.delay
        last_bit = start + self._answer_time(heard)
        self._arriving = start, last_bit, min(len(heard.response.data), r.RX_BUFFER_SIZE)
        begun = self._field.watch_answers(heard.cards, start)
        ended = self._field.watch_answers(heard.cards, last_bit)

        def begin() -> None:
            if any_whole(begun):
                self._answer_begins()

        def take() -> None:
            if any_whole(begun):
                # An answer that breaks off is a damaged one.
                self._receive(heard if any_whole(ended) else heard._replace(garbled=True))

        first_bits = start + 5 * BIT_TIME / (1 << self.receiver.rate)
        self._events.extend([(first_bits, begin), (last_bit, take)])

    def authenticate(self, command: bytes, secret: bytes) -> None:
        """Start the PN5180's login to a MIFARE Classic, whose result later appears in
        `authentication`.

        `command` is the key type and the block number. `secret` is the key and then the UID.
        """
        self._stop(State.IDLE)
        self.authentication = None
        end, heard = self._radiate(command, 0, secret)
        if heard is not None:
            due = end + heard.response.delay + self._answer_time(heard)
            pending = self._field.watch_answers(heard.cards, due)
            done = heard.response == AUTHENTICATED and not heard.garbled
            result = Authentication.DONE if done else Authentication.REFUSED

            def take() -> None:
                if any_whole(pending):
                    self._end_authentication(result)

            self._events.append((due, take))
        self._events.append(
            (
                end + AUTHENTICATION_TIMEOUTS[self._field.pace],
                lambda: self._end_authentication(Authentication.NO_ANSWER),
            )
        )

    def _end_authentication(self, result: Authentication) -> None:
        self._stop(State.IDLE)
        self.authentication = result
        self._type_a.in_step = result is Authentication.DONE
        if self._type_a.in_step:
            self.registers[r.SYSTEM_CONFIG] |= r.CRYPTO1_ON

    def _stop(self, state: State) -> None:
        self._events.clear()
        self.state, self._counted_until = state, None

    def _count_air_time(self) -> None:
        if self._counted_until is not None and self._field.timed:
            self._field.spent.air += max(0.0, self._now - self._counted_until)
            self._counted_until = max(self._counted_until, self._now)

    def _radiate(
        self, data: bytes, last_bits: int, secret: bytes = b""
    ) -> tuple[float, Reception | None]:
        """Give a PN5180's frame to the cards, and return the time when it ends and the cards'
        answer.

        The answer is None if no card answers, or if the receiver is set to another protocol.
        """
        field, registers, (family, rate) = self._field, self.registers, self.transmitter
        self._counted_until = self._now
        if not family:
            return self._now, None
        frame = encode(family, data, last_bits, registers[r.TX_CONFIG], registers[r.CRC_TX_CONFIG])
        if frame.data:
            self._record(Request(frame.data[0], (frame.command or frame.data)[1:] + secret))
        # The chip itself keeps the pause that a card needs after its answer.
        start = max(self._now, self._guard_until) if field.timed else self._now
        if family == "a":
            end = start + type_a_time(bit_length(frame.data or data, frame.last_bits), rate)
        else:
            end = start + TIMINGS[family].request(len(frame.data), rate)
        if field.timed and start < self._field_since + POWER_UP_TIMES[family] - _ROUNDING:
            return end, None
        field.family, field.rates, writes = family, (rate, self.receiver.rate), field.writes
        heard = self._exchange(frame._replace(secret=secret), end if field.timed else None)
        if field.writes != writes:
            self._unread_write = True
        # A FeliCa answers at the rate at which it was asked.
        deaf = self.receiver.family != family or (family == "felica" and self.receiver.rate != rate)
        return end, None if deaf else heard

    def _exchange(self, frame: Frame, end: float | None) -> Reception | None:
        ciphered = bool(self.registers[r.SYSTEM_CONFIG] & r.CRYPTO1_ON)
        if self.transmitter.family == "a":
            return self._type_a.exchange(frame._replace(ciphered=ciphered), end)
        return self._others.exchange(NOISE if ciphered or frame.secret else frame, end)

    def _answer_time(self, heard: Reception) -> float:
        family, rate = self.receiver
        if family == "a":
            return type_a_time(heard.response.bits, rate)
        return TIMINGS[family].from_card.time(len(heard.response.data), rate)

    def _timer_has(self, trigger: int) -> bool:
        wanted = r.TIMER_ENABLE | trigger
        return self.registers[r.TIMER1_CONFIG] & wanted == wanted

    def _start_timer(self) -> None:
        config = self.registers[r.TIMER1_CONFIG]
        divisor = 2 << (config >> 3 & 0x07) if config & r.PRESCALED else 1
        count = self.registers[r.TIMER1_RELOAD] & r.TIMER_COUNT
        self._timer_due = self._now + count * divisor / CARRIER

    def _sent(self) -> None:
        self.state, self.registers[r.RX_STATUS] = State.WAITING, 0
        self.signal(r.TX_IRQ)
        if self._timer_has(r.START_WHEN_SENT):
            self._start_timer()

    def _answer_begins(self) -> None:
        self.state = State.RECEIVING
        self.signal(r.RX_START_IRQ)
        if self._timer_has(r.STOP_AT_REPLY):
            self._timer_due = math.inf

    def _receive(self, heard: Reception) -> None:
        family = heard.cards[0].family
        config = self.registers[r.CRC_RX_CONFIG]
        if family == "felica" and not (self._passes_felica_crc or config & r.WITH_CRC):
            heard = heard._replace(response=heard.response._replace(data=heard.response.data[:-2]))
        data, self.registers[r.RX_STATUS] = decode(family, heard, config)
        self.buffer[: len(data)] = data
        self._guard_until = self._now + TIMINGS[family].guard
        self._stop(State.READY)
        self.signal(r.RX_IRQ)
