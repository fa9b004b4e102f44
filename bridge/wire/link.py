"""One request, one reply, over a line that loses, damages and delays frames.

No module numbers its replies, but all answer in order. So the link keeps the requests that are
still unanswered, and a reply settles the oldest one with its command, and all before that.
When a reply is overdue, the link sends a marker: a harmless, different command.

    the reply comes first   it was only late, and counts
    the marker's comes      the request or its reply was lost, and cannot turn up any more
    nothing for 2.5 s       the link is down

A module that can send a damaged reply again is asked for that first.
A request is never repeated here: only the caller knows whether that is safe.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from bridge.wire.message import FrameError, Reply, Request
from bridge.wire.port import Port
from ifd.errors import LinkDown, ReplyLost, WrongLength
from ifd.hexdump import ALL, show
from ifd.module import Clock

trace = logging.getLogger("ifdbridge.trace.serial")

MEMORY_TIMEOUT = 0.5
MARKER_INTERVAL = 0.25
QUICK_MARKER_INTERVAL = 0.08
"""A line that is driven too fast loses most frames, and must last until its rate is lowered."""
PATIENCE = 2.5
"""A module may be silent for 2 s, and must then have the time to answer a marker."""
ACK_TIMEOUT = 2.0
MIN_RECOVERY = 1.5
MAX_MARKERS, MAX_RESENDS = 32, 3
_USUAL_REPLY_SIZE = 80
_BROKEN_OFF = 0.2
_SHORTEST_REPLY = 8
_SAFE_BAUD = 115200
_MAX_BACKLOG = 2


@dataclass(frozen=True, slots=True)
class Secrecy:
    """How many data bytes of a request and of its reply are harmless. A trace masks the rest."""

    request: int = 0
    reply: int = 0

    def shifted(self, request: int, reply: int = 0) -> "Secrecy":
        """For a card's frames, where a module puts so many bytes of its own before them."""
        return Secrecy(self.request + request, self.reply + reply)


OPEN, SECRET = Secrecy(ALL, ALL), Secrecy()


class Splitter(Protocol):
    def feed(self, data: bytes) -> list[bytes]: ...


class Framing(Protocol):
    """A module's frames, as far as the link must know them."""

    harmless: Mapping[int, Secrecy]
    """What a trace may show of each command, unless its sender says more. Of others, no data."""

    acknowledges: bool
    """Whether the module confirms a request at once, however long its reply takes."""

    resend_request: bytes
    """What makes the module send its last reply again; empty if nothing does."""
    repeats_replies: bool
    """Whether an old reply can be read again, and so pass for that of the next such command."""

    def splitter(self) -> Splitter: ...

    def encode(self, request: Request) -> bytes: ...

    def decode(self, frame: bytes, awaited: int) -> Reply | None:
        """None for an acknowledge, or the like. One that names no command answers `awaited`."""

    def cut(self, frame: bytes, count: int) -> bytes:
        """A sound frame up to its last `count` bytes of data, and so without its checksum."""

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


class Link:
    def __init__(self, port: Port, clock: Clock, framing: Framing) -> None:
        self.port = port
        self.faults = 0
        self._clock = clock
        self._framing = framing
        self._splitter = framing.splitter()
        self._unanswered: list[int] = []
        self._last_heard = clock.now()
        self._repeating: int | None = None
        """The command whose reply may come again."""
        self._was_taken = self._heard_damage = False

    def exchange(
        self, request: Request, secrecy: Secrecy | None = None, timeout: float = MEMORY_TIMEOUT
    ) -> Reply:
        while self._may_be_answered(request.command):
            markers = self._markers_other_than(request.command)
            self._ask(min(markers, key=lambda marker: self._may_be_answered(marker.command)))
        return self._ask(request, secrecy, timeout)

    def probe(self, request: Request, timeout: float) -> Reply | None:
        """Ask where nobody may be listening, with no attempt at recovery."""
        self._splitter, self._unanswered = self._framing.splitter(), []
        secrecy = self.secrecy_of(request.command)
        overdue = self._clock.now() + timeout + self._send(request, secrecy, reply_size=16)
        return self._receive(request.command, secrecy, overdue, after_damage=timeout)

    def ask_again(self, command: int, secrecy: Secrecy | None = None) -> Reply | None:
        """Have the module send its last reply again, if that is one to this command."""
        self._splitter, self._heard_damage = self._framing.splitter(), False
        self._unanswered += [] if command in self._unanswered else [command]
        self.port.write(self._framing.resend_request)
        self._trace(">", self._framing.resend_request)
        deadline = self._clock.now() + MEMORY_TIMEOUT + self.port.latency
        secrecy = secrecy or self.secrecy_of(command)
        return self._receive(command, secrecy, deadline, MEMORY_TIMEOUT / 10)

    def secrecy_of(self, command: int) -> Secrecy:
        return self._framing.harmless.get(command, SECRET)

    def _may_be_answered(self, command: int) -> bool:
        """Whether an old reply, or a second one, could pass for that to a new request."""
        return command in self._unanswered or command == self._repeating

    def _ask(
        self, request: Request, secrecy: Secrecy | None = None, timeout: float = MEMORY_TIMEOUT
    ) -> Reply:
        sent, secrecy = self._clock.now(), secrecy or self.secrecy_of(request.command)
        overdue = sent + timeout + self._send(request, secrecy)
        unheard = sent + ACK_TIMEOUT if self._framing.acknowledges else overdue
        after_damage = min(timeout / 10, MEMORY_TIMEOUT)
        reply = self._receive(request.command, secrecy, overdue, after_damage, unheard)
        if reply is None:
            self.faults += 1
            reply = self._mend_damage(request.command, secrecy)
            reply = reply or self._resynchronise(request.command, secrecy, sent)
            if self._framing.resend_request:
                self._repeating = request.command  # If the damage was noise, it answers twice.
        return reply

    def _send(
        self, request: Request, secrecy: Secrecy, reply_size: int = _USUAL_REPLY_SIZE
    ) -> float:
        """Returns the travel time to allow for."""
        try:
            frame = self._framing.encode(request)
        except FrameError as error:
            raise WrongLength from error
        self.port.write(frame)
        self._trace(">", frame, request, secrecy.request)
        self._unanswered.append(request.command)
        self._was_taken = self._heard_damage = False
        return (len(frame) + reply_size) * 10 / self.port.baud + self.port.latency

    def _mend_damage(self, command: int, secrecy: Secrecy) -> Reply | None:
        """Only once the module has acknowledged this request is its last reply the one to this."""
        for _ in range(MAX_RESENDS):
            if not (self._framing.resend_request and self._was_taken and self._heard_damage):
                break
            if reply := self.ask_again(command, secrecy):
                return reply
        return None

    def _resynchronise(self, command: int, secrecy: Secrecy, sent: float) -> Reply:
        give_up = max(sent + PATIENCE, self._clock.now() + MIN_RECOVERY)
        is_fast = self.port.sets_baud and self.port.baud > _SAFE_BAUD
        interval = QUICK_MARKER_INTERVAL if is_fast else MARKER_INTERVAL
        for _ in range(MAX_MARKERS):
            if self._clock.now() > self._last_heard + _BROKEN_OFF:
                # Half a frame would swallow the marker's reply as its other half.
                self._splitter = self._framing.splitter()
            marker = self._marker_behind(command)
            next_try = min(self._clock.now() + interval + self._send(marker, OPEN), give_up)
            waiting = len(self._unanswered)
            if reply := self._receive(command, secrecy, next_try, after_damage=interval):
                return reply
            if len(self._unanswered) < waiting:
                give_up = self._clock.now() + PATIENCE
            elif self._clock.now() >= give_up:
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

        Raises ReplyLost once it cannot come.
        """
        unframed = 0
        while (left := min(deadline, unheard) - self._clock.now()) > 0:
            found = None
            if data := self.port.read(left):
                self._last_heard = self._clock.now()
            frames = self._splitter.feed(data)
            unframed = max(0, unframed + len(data) - sum(map(len, frames)))
            if data and unframed >= _SHORTEST_REPLY:
                # If these are no start of a frame, they were the reply, damaged beyond recognition.
                self._heard_damage = True
                unheard = self._last_heard + MEMORY_TIMEOUT + self.port.latency
            elif any(data):  # Zeros may be the last frame's postamble.
                unheard = math.inf
            for frame in frames:
                try:
                    reply = self._framing.decode(frame, (self._unanswered or [command])[0])
                except FrameError as error:
                    trace.debug("< damaged frame: %s", error)
                    deadline = min(deadline, self._clock.now() + after_damage)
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
        return None

    def _settles(self, reply: Reply, frame: bytes, command: int, secrecy: Secrecy) -> bool:
        """Strike off what this reply settles, and say if it is the one for `command`."""
        expected = reply.command in self._unanswered
        awaited = expected and reply.command == command
        visible = (secrecy if awaited else self.secrecy_of(reply.command)).reply
        # What comes unasked, or with a failure, may be left over from any command.
        self._trace("<", frame, reply, visible if expected and not reply.status else 0)
        if expected:
            self._repeating = reply.command if self._framing.repeats_replies else None
            del self._unanswered[: self._unanswered.index(reply.command) + 1]
        return awaited

    def _markers_other_than(self, command: int) -> list[Request]:
        return [marker for marker in self._framing.markers() if marker.command != command]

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
            text = show(
                self._framing.cut(frame, hidden) if hidden else frame, hidden=hidden or None
            )
            traffic = Traffic(arrow, frame, message, visible, self._framing)
            trace.debug("%s %s", arrow, text, extra={"traffic": traffic})


def trace_air(arrow: str, frame: bytes, visible: int) -> None:
    """A bare front end has no frames of its own, so its trace shows the card's."""
    if trace.isEnabledFor(logging.DEBUG):
        trace.debug("%s %s", arrow, show(frame, visible))
