"""One request, one reply, over a line that loses, damages and delays frames.

No module numbers its replies, but all answer in order. So the link keeps the requests that are
still unanswered, and a reply settles the oldest one with its command, and all before that.
When a reply is overdue, the link sends a marker: a harmless, different command.

    the reply comes first   it was only late, and counts
    the marker's comes      the request or its reply was lost, and cannot turn up any more
    nothing for 2.5 s       the link is down

A module that can send a damaged reply again is asked for that first.
A pause of the bridge itself is not counted as the module's silence.
A request is never repeated here: only the caller knows whether that is safe.
"""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from bridge.clock import LONGEST_WAIT
from bridge.wire.message import FrameError, Reply, Request
from bridge.wire.polled import PolledPort
from bridge.wire.port import Port
from bridge.wire.stopwatch import Stopwatch
from bridge.wire.trace import OPEN, SECRET, Secrecy, trace
from ifd.effort import EFFORT
from ifd.errors import LinkDown, Refused, ReplyLost, WrongLength
from ifd.hexdump import show
from ifd.module import Clock

MEMORY_TIMEOUT, PROBE_TIMEOUT = 0.5, 0.1
NATIVE_TIMEOUT = 16.0
"""A module's own poll may wait 15 s."""
MARKER_INTERVAL = 0.25
QUICK_MARKER_INTERVAL = 0.08
"""A line that is driven too fast loses most frames, and must last until its rate is lowered."""
ACK_TIMEOUT = 2.0
MIN_RECOVERY = 1.5
_USUAL_REPLY_SIZE = 80
_BROKEN_OFF = 0.2
_SHORTEST_REPLY = 8
_SAFE_BAUD = 115200
_MAX_BACKLOG = 2
_ROUNDING = 1e-6
"""Seconds that are too few to wait for: adding them may not even move the clock."""


class Splitter(Protocol):
    def feed(self, data: bytes) -> list[bytes]: ...


class Framing(ABC):
    """A module's frames, as far as the link must know them."""

    safe_to_log: Mapping[int, Secrecy]
    """What a trace may show of each command, unless its sender says more. Of others, no data."""
    reply_sizes: Mapping[int, int] = {}
    """The most data that some commands bring. A bus is read for so long."""
    status_size = 1
    acknowledges = False
    """Whether the module confirms a request at once, however long its reply takes."""
    resend_request = b""
    """What makes the module send its last reply again; empty if nothing does."""
    abort_request = b""
    """What makes it give up the command that it is working on."""
    repeats_replies = False
    """Whether an old reply can be read again, and so pass for that of the next such command."""

    @abstractmethod
    def splitter(self) -> Splitter: ...

    @abstractmethod
    def encode(self, request: Request) -> bytes:
        """Raises FrameError if it does not fit a frame."""

    @abstractmethod
    def decode(self, frame: bytes, awaited: int) -> Reply | None:
        """None for an acknowledge. One that names no command answers `awaited`.

        Raises FrameError if it is damaged.
        """

    @abstractmethod
    def cut(self, frame: bytes, count: int) -> bytes:
        """A sound frame up to its last `count` bytes of data, and so without its checksum."""

    @abstractmethod
    def encode_reply(self, reply: Reply) -> bytes:
        """As the module would, for a report in which its data has been blanked."""

    @abstractmethod
    def markers(self) -> tuple[Request, Request]:
        """Two different commands. The first disturbs no card, and is the one in common use."""


@dataclass(frozen=True, slots=True)
class Traffic:
    """Goes with each line of the trace, for those who record more than text."""

    arrow: str
    frame: bytes
    message: Request | Reply | None
    visible: int
    framing: Framing


@dataclass(frozen=True, slots=True)
class Alarm:
    """One who awaits a reply may sleep until `descriptor` can be read, or until `deadline`."""

    descriptor: int | None
    """None where the port must be asked."""
    deadline: float


class Link:
    """Each way of asking raises ReplyLost and LinkDown, and WrongLength if nothing was sent."""

    def __init__(self, port: Port, clock: Clock, framing: Framing) -> None:
        self.port = port
        self.faults = 0
        self.last_answer = clock.now()
        self._clock = clock
        self.framing = framing
        self._splitter = framing.splitter()
        self._unanswered: list[int] = []
        self._last_heard = clock.now()
        self._repeating: int | None = None
        """The command whose reply may come again."""
        self._was_taken = self._heard_damage = False
        self.alarm: Alarm | None = None
        """While a request that was begun is still open."""

    def ask(
        self,
        command: int,
        data: bytes = b"",
        timeout: float = MEMORY_TIMEOUT,
        sizes: Sequence[int] | None = None,
        secrecy: Secrecy | None = None,
    ) -> bytes:
        """The reply's data. Raises Refused for a failure, or a length that is not among `sizes`."""
        reply = self.exchange(
            Request(command, data, max(sizes) if sizes else None), secrecy, timeout
        )
        if reply.status:
            raise Refused(f"command {command:02X}: status {reply.status:02X}")
        if sizes is not None and len(reply.data) not in sizes:
            # The frame was sound, so this is what a card said, and no fault of the line.
            raise Refused(f"command {command:02X}: a reply of {len(reply.data)} bytes")
        return reply.data

    def attempt(
        self,
        command: int,
        data: bytes = b"",
        timeout: float = MEMORY_TIMEOUT,
        sizes: Sequence[int] | None = None,
    ) -> bytes | None:
        """As `ask`, where a refusal is an ordinary outcome. That gives None."""
        with suppress(Refused):
            return self.ask(command, data, timeout, sizes)
        return None

    def native(self, command: int, data: bytes) -> bytes:
        reply = self.exchange(Request(command, data), SECRET, NATIVE_TIMEOUT)
        return reply.status.to_bytes(self.framing.status_size, "little") + reply.data

    def ping(self) -> None:
        self.exchange(self.framing.markers()[0])

    def is_heard(self) -> bool:
        return self.probe(self.framing.markers()[0]) is not None

    def request_rate(self, command: int, code: int) -> bool:
        """False if the module refuses. Without a reply it may be at either rate."""
        reply = self.probe(Request(command, bytes([code])))
        return reply is None or not reply.status

    def exchange(
        self, request: Request, secrecy: Secrecy | None = None, timeout: float = MEMORY_TIMEOUT
    ) -> Reply:
        """The reply, whatever its status."""
        self._settle_earlier(request.command)
        return self._ask(request, secrecy, timeout)

    def begin(self, request: Request, timeout: float) -> None:
        """Send a request, and leave its reply to `collect`. Any other request aborts it."""
        self._settle_earlier(request.command)
        travel = self._send(request, self.secrecy_of(request.command))
        self.alarm = Alarm(self.port.descriptor, self._clock.now() + timeout + travel)

    def collect(self, command: int) -> Reply | None:
        """The reply to the request that was begun, or None if it may yet come. Does not wait."""
        if self.alarm is None or self._clock.now() >= self.alarm.deadline:
            raise ReplyLost
        reply = self._receive(command, self.secrecy_of(command), 0, 0)
        if reply:
            self.alarm = None
        elif self._heard_damage:
            self.faults += 1
            raise ReplyLost
        return reply

    def abort(self) -> None:
        """End the request that was begun, if there is one. Its reply may still come."""
        if self.alarm:
            self.alarm = None
            self.port.write(self.framing.abort_request)
            self._trace(">", self.framing.abort_request)

    def probe(self, request: Request, timeout: float = PROBE_TIMEOUT) -> Reply | None:
        """Ask where nobody may be listening, with no attempt at recovery."""
        self._splitter, self._unanswered = self.framing.splitter(), []
        secrecy = self.secrecy_of(request.command)
        overdue = timeout + self._send(request, secrecy, reply_size=16)
        return self._receive(request.command, secrecy, overdue, after_damage=timeout)

    def ask_again(self, command: int, secrecy: Secrecy | None = None) -> Reply | None:
        """Have the module send its last reply again, if that is one to this command."""
        self._splitter, self._heard_damage = self.framing.splitter(), False
        self._unanswered += [] if command in self._unanswered else [command]
        self.port.write(self.framing.resend_request)
        self._trace(">", self.framing.resend_request)
        overdue = MEMORY_TIMEOUT + self.port.latency
        secrecy = secrecy or self.secrecy_of(command)
        return self._receive(command, secrecy, overdue, MEMORY_TIMEOUT / 10)

    def secrecy_of(self, command: int) -> Secrecy:
        return self.framing.safe_to_log.get(command, SECRET)

    def _settle_earlier(self, command: int) -> None:
        while self._may_be_answered(command):
            markers = self._markers_other_than(command)
            self._ask(min(markers, key=lambda marker: self._may_be_answered(marker.command)))

    def _may_be_answered(self, command: int) -> bool:
        """Whether an old reply, or a second one, could pass for that to a new request."""
        return command in self._unanswered or command == self._repeating

    def _ask(
        self, request: Request, secrecy: Secrecy | None = None, timeout: float = MEMORY_TIMEOUT
    ) -> Reply:
        sent, secrecy = self._clock.now(), secrecy or self.secrecy_of(request.command)
        overdue = timeout + self._send(request, secrecy)
        unheard = ACK_TIMEOUT if self.framing.acknowledges else overdue
        after_damage = min(timeout / 10, MEMORY_TIMEOUT)
        reply = self._receive(request.command, secrecy, overdue, after_damage, unheard)
        if reply is None:
            self.faults += 1
            reply = self._mend_damage(request.command, secrecy)
            reply = reply or self._resynchronise(request.command, secrecy, sent)
            if self.framing.resend_request:
                self._repeating = request.command  # If the damage was noise, it answers twice.
        return reply

    def _send(
        self, request: Request, secrecy: Secrecy, reply_size: int = _USUAL_REPLY_SIZE
    ) -> float:
        """Returns the travel time to allow for."""
        try:
            frame = self.framing.encode(request)
        except FrameError as error:
            raise WrongLength from error
        self.abort()
        if isinstance(self.port, PolledPort):
            self.port.expect(self.framing.reply_sizes.get(request.command, request.longest_reply))
        self.port.write(frame)
        self._trace(">", frame, request, secrecy.request)
        self._unanswered.append(request.command)
        self._was_taken = self._heard_damage = False
        return (len(frame) + reply_size) * 10 / self.port.baud + self.port.latency

    def _mend_damage(self, command: int, secrecy: Secrecy) -> Reply | None:
        """Only once the module has acknowledged this request is its last reply the one to this."""
        for _ in range(EFFORT.resends):
            if not (self.framing.resend_request and self._was_taken and self._heard_damage):
                break
            if reply := self.ask_again(command, secrecy):
                return reply
        return None

    def _resynchronise(self, command: int, secrecy: Secrecy, sent: float) -> Reply:
        give_up = max(sent + EFFORT.silence - self._clock.now(), MIN_RECOVERY)
        stopwatch = Stopwatch(self._clock)
        is_fast = self.port.sets_baud and self.port.baud > _SAFE_BAUD
        interval = QUICK_MARKER_INTERVAL if is_fast else MARKER_INTERVAL
        for _ in range(EFFORT.markers):
            if self._clock.now() > self._last_heard + _BROKEN_OFF:
                # Half a frame would swallow the marker's reply as its other half.
                self._splitter = self.framing.splitter()
            marker = self._marker_behind(command)
            next_try = min(interval + self._send(marker, OPEN), give_up - stopwatch.read())
            waiting = len(self._unanswered)
            if reply := self._receive(command, secrecy, next_try, after_damage=interval):
                return reply
            if len(self._unanswered) < waiting:
                give_up = stopwatch.read() + EFFORT.silence
            elif give_up - stopwatch.read() < _ROUNDING:
                break
        raise LinkDown("the module stopped answering")

    def _receive(
        self,
        command: int,
        secrecy: Secrecy,
        deadline: float,
        after_damage: float,
        unheard: float = math.inf,
    ) -> Reply | None:
        """The reply, or None at the deadline, or at `unheard` if nothing at all has come.

        Both are in seconds from now. Raises ReplyLost once the reply cannot come.
        """
        stopwatch = Stopwatch(self._clock)
        unframed, left = 0, max(min(deadline, unheard), 0)
        while True:
            found = None
            if data := self.port.read(min(left, LONGEST_WAIT)):
                self._last_heard = self._clock.now()
            frames = self._splitter.feed(data)
            unframed = max(0, unframed + len(data) - sum(map(len, frames)))
            if data and unframed >= _SHORTEST_REPLY:
                # If these are no start of a frame, they were the reply, damaged beyond recognition.
                self._heard_damage = True
                unheard = stopwatch.read() + MEMORY_TIMEOUT + self.port.latency
            elif any(data):  # Zeros may be the last frame's postamble.
                unheard = math.inf
            for frame in frames:
                try:
                    reply = self.framing.decode(frame, (self._unanswered or [command])[0])
                except FrameError as error:
                    trace.debug("< damaged frame: %s", error)
                    deadline = min(deadline, stopwatch.read() + after_damage)
                    self._heard_damage = True
                    continue
                if reply is None:
                    if len(frame) < _SHORTEST_REPLY:
                        self._trace("<", frame)
                    else:
                        trace.debug("< a frame from another module")
                    self._was_taken = self._unanswered[:1] == [command]
                elif self._settles(reply, frame, command, secrecy):
                    found = reply
            if found is not None:
                return found
            if command not in self._unanswered:
                raise ReplyLost
            # Unless this read lasted until the deadline, the reply may have come behind it.
            was_last_look = not left or (not data and left <= LONGEST_WAIT)
            left = min(deadline, unheard) - stopwatch.read()
            if left < _ROUNDING:
                if was_last_look:
                    return None
                left = 0

    def _settles(self, reply: Reply, frame: bytes, command: int, secrecy: Secrecy) -> bool:
        """Strike off what this reply settles, and say if it is the one for `command`."""
        expected = reply.command in self._unanswered
        awaited = expected and reply.command == command
        visible = (secrecy if awaited else self.secrecy_of(reply.command)).reply
        # What comes unasked, or with a failure, may be left over from any command.
        self._trace("<", frame, reply, visible if expected and not reply.status else 0)
        if expected:
            self.last_answer = self._last_heard
            self._repeating = reply.command if self.framing.repeats_replies else None
            del self._unanswered[: self._unanswered.index(reply.command) + 1]
        return awaited

    def _markers_other_than(self, command: int) -> list[Request]:
        return [marker for marker in self.framing.markers() if marker.command != command]

    def _marker_behind(self, command: int) -> Request:
        """Each lost marker ahead of `command` would use up one reply to a marker of its kind."""
        ahead = self._unanswered[: self._unanswered.index(command)]
        markers = self._markers_other_than(command)
        return min(markers, key=lambda marker: max(ahead.count(marker.command), _MAX_BACKLOG))

    def _trace(
        self, arrow: str, frame: bytes, message: Request | Reply | None = None, visible: int = 0
    ) -> None:
        if trace.isEnabledFor(logging.DEBUG):
            hidden = len(message.data[visible:]) if message else 0
            # Checksum and escapes would give bits of the secret away, so they are left out.
            text = show(self.framing.cut(frame, hidden) if hidden else frame, hidden=hidden or None)
            traffic = Traffic(arrow, frame, message, visible, self.framing)
            trace.debug("%s %s", arrow, text, extra={"traffic": traffic})
