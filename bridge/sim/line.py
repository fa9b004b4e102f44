"""This file models the serial line to a simulated module: which bytes reach the host, and when.

It does no I/O. A request acts on the card as soon as the host has written its last byte. Only the
reply waits: for a slow card, for the wire and for the requests before it.
"""

import math
from collections import deque
from dataclasses import dataclass

from bridge.sim.faults import LATENESS, PAUSE_BETWEEN_PIECES, SILENCE, Fault, Faults
from bridge.sim.modules.module import Answer, SimModule

_BITS_PER_BYTE = 10
# A host gets bytes as its UART's FIFO fills, so a long reply comes in pieces.
_BURST_SIZE = 16
_PIECES = 4
# With this many bursts still to send, the module overruns and hears nothing more.
_MAX_BACKLOG = 4096


@dataclass(frozen=True, slots=True)
class _Burst:
    """A burst is a few bytes from the simulated module that reach the host at the same moment."""

    arrival: float
    baud: int
    data: bytes


@dataclass(slots=True)
class _Turn:
    """A turn is a host's request that a simulated reader has received and not yet replied to."""

    answer: Answer
    fault: Fault | None
    baud: int
    heard: float
    #: The time at which the module began to work on the request.
    start: float | None = None


class Line:
    """This simulated serial line carries bytes between the host and a module, with delays and
    faults.

    All times are in seconds. Each command takes the module `work_time`, which is a guess and so
    follows the module's pace. Bytes take their time at the baud rate only if `wire_time` is set.
    """

    def __init__(
        self,
        module: SimModule,
        *,
        wire_time: bool = True,
        work_time: float = 0.0,
        faults: Faults | None = None,
    ) -> None:
        self.module = module
        self.wire_time = wire_time
        self.work_time = work_time
        self.faults = faults or Faults()
        self.faults.dead_above = min(self.faults.dead_above, module.board.dead_above)
        self._bursts: deque[_Burst] = deque()
        self._turns: deque[_Turn] = deque()
        self._next_news = math.inf
        self._host_done = self._module_done = self._deaf_until = -math.inf
        # The time until which the last command can be aborted, and the time at which the bytes
        # before its reply end.
        self._working_until = self._before_reply = -math.inf

    @property
    def work_time(self) -> float:
        """Return the seconds that the simulated module works on each command, at its pace."""
        return self.module.pace.of_guess(self._usual_work_time)

    @work_time.setter
    def work_time(self, seconds: float) -> None:
        self._usual_work_time = seconds

    def send(self, data: bytes, baud: int, now: float) -> None:
        """Deliver the bytes that the host writes at `baud`, at the time `now`, to the simulated
        module.
        """
        if baud <= 0:
            return
        self._host_done, self.module.field.timed = max(self._host_done, now), self.wire_time
        self.module.spent.wire += self._duration(len(data), baud)
        fault = self.faults.of_request(baud)
        if fault is Fault.SILENCE:
            self._deaf_until = now + SILENCE
        if self.module.bytewise:
            self._stream(self.faults.damage(data, fault), baud)
            return
        byte_time = self._duration(1, baud)
        for byte in self.faults.damage(data, fault):
            self._host_done += byte_time
            backlog = len(self._bursts) + len(self._turns)
            listening = self._host_done >= self._deaf_until and backlog < _MAX_BACKLOG
            in_gap = 0 <= self._host_done - self._module_done < self.module.deaf_after_reply
            if listening and not in_gap and baud == self.module.baud:
                for frame in self.module.hear(byte, self._host_done):
                    self._serve(frame)

    def brown_out(self) -> None:
        """Restart the simulated module as a power dip does, losing the bytes that it had yet to
        send.
        """
        self.module.restart()
        self._bursts.clear()
        self._turns.clear()
        self._module_done = self._deaf_until = self._working_until = -math.inf

    def next_arrival(self) -> float | None:
        """Return the earliest time, in seconds, at which more bytes may reach the host from the
        module.

        Returns None if nothing is on its way.
        """
        if self._bursts:
            return self._bursts[0].arrival
        return self._next_news if self._turns and self._next_news < math.inf else None

    def receive(self, baud: int, now: float) -> bytes:
        """Return the module's bytes that have reached the host since the last call.

        Bytes that were sent at a rate other than the host's `baud` are lost.
        """
        self._take_turns(now)
        if self.module.searching and not self._turns:
            self._resume(now)
        data = bytearray()
        while self._bursts and self._bursts[0].arrival <= now:
            burst = self._bursts.popleft()
            if burst.baud == baud:
                data += burst.data
        return bytes(data)

    def _resume(self, now: float) -> None:
        """Let a simulated reader that is polling for a card reply, if a card has arrived."""
        self.module.field.now = now
        if answer := self.module.resume():
            if answer.aborts:
                self._abort(now)
            baud, ready = self.module.baud, now + answer.delay
            self._before_reply, self._working_until = self._module_done, ready
            self._reply(answer.reply, self.faults.of_reply(baud, wrote=False), baud, ready)

    def _stream(self, data: bytes, baud: int) -> None:
        """Feed the host's bytes one at a time to a simulated module whose protocol has no frames.

        For fault injection, all the bytes that one write brings back count as one reply.
        """
        module, byte_time = self.module, self._duration(1, baud)
        reply, last = b"", 0.0
        overrun = len(self._bursts) >= _MAX_BACKLOG
        for index in range(len(data)):
            self._host_done += byte_time
            if baud == module.baud and self._host_done >= self._deaf_until and not overrun:
                module.field.now = self._host_done
                if answer := module.answer(data[index : index + 1]):
                    reply, last = reply + answer.reply, self._host_done
        if reply:
            fault = self.faults.of_reply(baud, module.take_write_report())
            self._reply(reply, fault, baud, last - byte_time * (len(reply) - 1))

    def _serve(self, frame: bytes) -> None:
        # A command that changes the rate is still answered at the old one.
        baud, writes = self.module.baud, self.module.field.writes
        self.module.field.now = self._host_done
        answer = self.module.answer(frame)
        if answer is None:
            return
        if answer.aborts:
            self._abort(self._host_done)
        wrote = self.module.field.writes != writes
        fault = self.faults.of_reply(baud, wrote) if answer.reply else None
        self._turns.append(_Turn(answer, fault, baud, self._host_done))
        self._take_turns(self._host_done)

    def _take_turns(self, now: float) -> None:
        """Send the simulated reader's queued replies to the host in order, over the serial line.

        Sending stops at the first reply whose content still depends on a card's arrival or removal.
        """
        while self._turns:
            turn = self._turns[0]
            baud = turn.baud
            if turn.start is None:
                turn.start = max(turn.heard, self._module_done)
                ack = turn.answer.ack if baud <= self.faults.mute_above else b""
                self._transmit(ack, baud, turn.start)
            if (answer := turn.answer.outcome(now)) is None:
                self._next_news = turn.answer.next_news(now)
                return
            self._turns.popleft()
            if answer.reply:
                work = self.work_time + answer.delay
                self.module.spent.work += self.work_time
                if answer.ack or self.module.searching:
                    self._before_reply, self._working_until = self._module_done, turn.heard + work
                self._reply(answer.reply, turn.fault, baud, turn.start + work)
            if self.module.baud != baud:
                self._deaf_until = self._module_done + self.module.deaf_after_baud_change

    def _abort(self, now: float) -> None:
        """Discard the reply to the command that the simulated module is still working on.

        A reply that is late only because of an injected transmission delay has already left the
        module, and still arrives.
        """
        self._take_turns(now)
        self._turns.clear()
        if now < self._working_until:
            while self._bursts and self._bursts[-1].arrival > self._before_reply:
                self._bursts.pop()
            self._module_done = self._before_reply
        self._working_until = -math.inf

    def _reply(self, frame: bytes, fault: Fault | None, baud: int, ready: float) -> None:
        if fault is Fault.PIECES:
            size = math.ceil(len(frame) / _PIECES)
            for start in range(0, len(frame), size):
                self._transmit(frame[start : start + size], baud, ready)
                ready = self._module_done + PAUSE_BETWEEN_PIECES
        else:
            lateness = LATENESS if fault is Fault.LATE else 0.0
            self._transmit(self.faults.damage(frame, fault), baud, ready + lateness)

    def _transmit(self, data: bytes, baud: int, earliest: float) -> None:
        self._module_done = max(self._module_done, earliest)
        self.module.spent.wire += self._duration(len(data), baud)
        for start in range(0, len(data), _BURST_SIZE):
            piece = data[start : start + _BURST_SIZE]
            self._module_done += self._duration(len(piece), baud)
            self._bursts.append(_Burst(self._module_done, baud, piece))

    def _duration(self, size: int, baud: int) -> float:
        """Return the seconds that `size` bytes take on the serial line, or 0 if it is not timed."""
        return size * _BITS_PER_BYTE / baud if self.wire_time else 0.0
