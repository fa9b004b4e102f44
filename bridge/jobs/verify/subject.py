"""The module and the card under trial, and the steps that trials have in common."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from atr.card import CLASSIC_KINDS, ISO_DEP_KINDS, Card, Family, Kind
from bridge.modules.driver import Driver
from bridge.station import Station
from bridge.wire.link import Link
from bridge.wire.message import Request
from ifd.effort import retry
from ifd.errors import CardGone, LinkDown, NoSuchBlock, Refused
from ifd.formats.trailer import Key, KeyType
from ifd.sessions.classic import ClassicSession
from ifd.sessions.session import CardSession

T = TypeVar("T")

FACTORY_KEY = Key(KeyType.A, b"\xff" * 6)
DATA_SECTORS = range(4, 64, 4)
"""Their first blocks. Sector 0 is left alone."""
_TIME_TO_FIND_IT_AGAIN = 2.0


class Needs(Exception):
    """What it would take to try this."""


def needs(condition: object, what: str) -> None:
    if not condition:
        raise Needs(what)


@dataclass
class Subject:
    station: Station
    driver: Driver
    may_write: bool
    ask: Callable[[str], None] | None
    """Tells the person at the terminal what to do, if there is one."""
    interrupt: Callable[[], None]
    """Raises if the work is to end here."""
    session: CardSession | None = None

    @property
    def card(self) -> Card:
        if self.session is None:
            raise Needs("a card")
        return self.session.card

    @property
    def link(self) -> Link:
        if not isinstance(self.driver.link, Link):
            raise TypeError(f"the {self.driver.title} takes no commands")
        return self.driver.link

    def as_driver(self, kind: type[T]) -> T:
        if not isinstance(self.driver, kind):
            raise TypeError(f"{self.driver.title} is no {kind.__name__}")
        return self.driver

    def send(self, command: int, data: str | bytes = b"", timeout: float = 1.5) -> bytes | None:
        """A command of the module's own. None if it refuses."""
        request = Request(command, bytes.fromhex(data) if isinstance(data, str) else data)
        reply = self.link.exchange(request, timeout=timeout)
        return None if reply.status else reply.data

    def power_cycle(self) -> None:
        """Every card is idle afterwards."""
        self.driver.antenna.cycle()

    def active(self) -> CardSession:
        """The card, just activated."""
        if self.session is None:
            raise Needs("a card")
        try:
            self.session.reactivate()
        except CardGone:
            # A trial may have left a card with a random UID unwatched in a new field for too long.
            reader = self.station.reader
            if not self.card.may_have_random_uid:
                raise
            self.rest(_TIME_TO_FIND_IT_AGAIN, lambda: reader.session is not None)
            if reader.session is None or not self.card.is_like(reader.session.card):
                raise
            self.session = reader.session
        return self.session

    def steady_type_a(self, what: str = "a type A card that is no phone") -> Card:
        needs(
            self.session and self.card.family is Family.A and not self.card.claims_random_uid, what
        )
        return self.card

    def storage_card(self) -> Card:
        """A type A card that is selected, and has had no RATS."""
        what = "a Classic, an Ultralight or an NTAG"
        needs(self.steady_type_a(what).kind not in ISO_DEP_KINDS, what)
        return self.active().card

    def of_kind(self, what: str, *kinds: Kind) -> Card:
        needs(self.session and self.card.kind in kinds, what)
        return self.active().card

    def classic(self) -> ClassicSession:
        if not (isinstance(self.session, ClassicSession) and self.card.kind in CLASSIC_KINDS):
            raise Needs("a Classic")
        return self.session

    def open_block(self) -> int:
        """The first block of a sector that the factory key opens. The card is just activated."""
        self.classic()
        needs(self._open_block, "a Classic with the factory key in a sector")
        self.active()
        return self._open_block

    def opens(self, block: int, key: Key = FACTORY_KEY) -> bool:
        try:
            self.classic().authenticate(block, key)
        except (Refused, NoSuchBlock):
            return False
        return True

    def rest(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Poll and watch as `serve` does. Whether `until` came true."""
        clock, station = self.station.clock, self.station
        end = clock.now() + seconds
        while not until() and clock.now() < end:
            self.interrupt()
            if not station.reader.is_attached:
                raise LinkDown("the module stopped answering")
            clock.sleep(max(0, min(station.due, end) - clock.now()))
            if station.due <= clock.now() + 1e-9:
                station.tick()
        return until()

    def tidy(self) -> None:
        """Whatever a trial has done to the card or the module, the next finds both fresh."""
        with suppress(LinkDown, Refused):
            retry(self.driver.start)
        if self.session:
            self.session.invalidate()

    @cached_property
    def _open_block(self) -> int:
        return next((block for block in DATA_SECTORS if self.opens(block)), 0)
