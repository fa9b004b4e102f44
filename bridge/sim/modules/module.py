"""What all simulated modules share: a field, a command table and a record of requests."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

from bridge.sim.boards import SOUND
from bridge.sim.cards.card import Card, CardError, NoAnswer
from bridge.sim.cards.classic import AUTH_A, AUTH_B
from bridge.sim.modules.field import Field
from bridge.sim.modules.front_end import TypeAFrontEnd
from bridge.sim.modules.iso_dep import GivenUp, IsoDepFrontEnd
from bridge.sim.modules.pending import Wait
from bridge.sim.modules.search import Search
from bridge.sim.modules.spent import Spent
from bridge.wire.message import Reply, Request

HISTORY = 10_000


class Splitter(Protocol):
    def feed(self, data: bytes) -> list[bytes]: ...


class CommandFailed(Exception):
    """Answer with this status, or else with the module's general one."""

    def __init__(self, status: int | None = None) -> None:
        super().__init__(status)
        self.status = status


def require(condition: object, status: int | None = None) -> None:
    if not condition:
        raise CommandFailed(status)


@dataclass(frozen=True)
class Command:
    """A row of a command table: the data lengths that it takes, and what it does with the data."""

    sizes: Container[int]
    run: Callable[[bytes], bytes | None]
    #: The status if the card fails, where the module has a special one.
    card_failure: int | None = None


@dataclass(frozen=True)
class Answer:
    """`ack` goes out at once; `reply` after the usual work and `delay` seconds more."""

    reply: bytes
    ack: bytes = b""
    delay: float = 0.0
    #: The module gives up a command that it is still working on, and never answers that.
    aborts: bool = False
    #: The cards' answers on which `reply` rests, and the reply if one of those is cut short.
    waits: tuple[Wait, ...] = ()
    failure: bytes = b""
    #: One that is still going on. What it finds takes the place of `reply`.
    search: Search | None = None

    def outcome(self, now: float) -> "Answer | None":
        """What the module will say, and when. None while that still depends on a card."""
        if search := self.search:
            if not search.is_over(now):
                return None
            reply = search.found or self.reply
            return replace(self, reply=reply, delay=search.elapsed, search=None)
        for wait in self.waits:
            if wait.cut is not None:
                delay = wait.earlier + wait.given_up(wait.cut) - wait.start
                return replace(self, reply=self.failure, delay=delay, waits=())
        return None if any(now < wait.due for wait in self.waits) else self

    def next_news(self, now: float) -> float:
        """While there is no outcome: the module says nothing before this, whatever happens."""
        if self.search:
            return self.search.next_news()
        first = next(wait for wait in self.waits if now < wait.due)
        return min(self.waits[-1].due, first.given_up(now))


class SimModule(ABC):
    #: The status of an unknown command, of bad data, and of any failure without its own.
    failure: int
    #: The most data that a reply can carry.
    max_reply: int
    #: It has no frames: `answer` takes each byte by itself, at `field.now`.
    bytewise = False
    #: For how long it is deaf after a change of baud rate.
    baud_pause = 0.0
    #: Its line and its bus have this board's weakness.
    board = SOUND

    def __init__(self, baud: int, splitter: Splitter) -> None:
        self.baud = self._factory_baud = baud
        self.splitter = splitter
        self.field = Field()
        self.type_a = TypeAFrontEnd(self.field)
        self.iso_dep = IsoDepFrontEnd(self.field)
        self.auto_request = False
        self.restarts = 0
        self.commands: dict[int, Command] = {}
        self.requests: deque[Request] = deque(maxlen=HISTORY)

    @property
    def card(self) -> Card | None:
        return self.field.card

    @property
    def field_on(self) -> bool:
        return self.field.on

    @property
    def spent(self) -> Spent:
        return self.field.spent

    def place(self, card: Card) -> None:
        self.field.place(card)

    def add(self, card: Card) -> None:
        self.field.add(card)

    def remove(self, card: Card | None = None) -> None:
        self.field.remove(card)

    def restart(self) -> None:
        """As after a dip in its power."""
        self.restarts += 1
        self.baud, self.splitter = self._factory_baud, type(self.splitter)()
        self.field.switch(False)
        self.field.family, self.type_a.uid, self.auto_request = "a", b"", False

    def hear(self, byte: int, moment: float) -> list[bytes]:
        """The frames that a byte from the host completes."""
        return self.splitter.feed(bytes([byte]))

    @property
    def searching(self) -> bool:
        """Whether a command is waiting for a card to come."""
        return False

    def resume(self) -> Answer | None:
        """While `searching` with its failure already on the line: answer if a card has come."""
        return None

    def baud_confirmation(self, baud: int) -> bytes:
        """What the host has yet to send, at the present rate, for the module to go to `baud`."""
        return b""

    def take_write_report(self) -> bool:
        """If `bytewise`: whether the host has just read how a card's write ended."""
        return False

    @abstractmethod
    def answer(self, frame: bytes) -> Answer | None:
        """Act on a frame from `splitter`. None for one that is damaged or meant for another."""

    def _execute(self, request: Request) -> Reply:
        self.requests.append(request)
        if self.auto_request:
            # The module's own polling, which disturbs a card as any request does.
            with suppress(CardError):
                self.type_a.request(wake=False)
        command = self.commands.get(request.command)
        if command is None or len(request.data) not in command.sizes:
            return Reply(request.command, self.failure)
        try:
            data = command.run(request.data) or b""
            require(len(data) <= self.max_reply, command.card_failure)
            return Reply(request.command, 0, data)
        except CommandFailed as error:
            return Reply(request.command, error.status or self.failure)
        except CardError as error:
            self._wait_out(error)
            return Reply(request.command, command.card_failure or self.failure)

    def _wait_out(self, error: CardError) -> None:
        """Only silence takes time, unless ISO 14443-4's recovery has already spent that."""
        if isinstance(error, NoAnswer) and not isinstance(error, GivenUp):
            self.field.occupy(self.field.timeout)

    def _after_waiting(self, reply: bytes, failure: bytes, ack: bytes = b"") -> Answer:
        """The last command's reply, as late as the cards make it, or `failure` if one leaves."""
        delay, waits = self.field.take_waits()
        return Answer(reply, ack, delay, waits=waits, failure=failure)

    def _authenticate_classic(self, data: bytes) -> None:
        """The M102's and eNetPad's command: 60 or 61, the block, the key."""
        require(data[0] in (AUTH_A, AUTH_B))
        self.type_a.authenticate(data[0], data[1], data[2:])

    def _set_antenna(self, data: bytes) -> None:
        """The YW-204's and M102's setting: bit 0 the antenna, bit 1 automatic request."""
        require(data[0] <= 0b11)
        self.field.drive(bool(data[0] & 1))
        self.auto_request = bool(data[0] & 2)
