"""The module and card that `ifdbridge verify` tests, and the steps that its trials share."""

import statistics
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
from ifd.sessions.classic import Classic
from ifd.sessions.session import CardSession

T = TypeVar("T")

FACTORY_KEY = Key(KeyType.A, b"\xff" * 6)
DATA_SECTORS = range(4, 64, 4)
"""The first blocks of sectors 1 to 15 of a MIFARE Classic. Sector 0 is left alone."""
_TIME_TO_FIND_IT_AGAIN = 2.0
"""How many seconds to wait for a card with a random UID to be announced again."""
_TIMED_RUNS = 3
"""How often a step is timed. The median of three leaves out one run that something delayed."""


class Needs(Exception):
    """This exception skips a test of `ifdbridge verify` that lacks something it needs.

    The message names what is missing, such as a kind of card.
    """


def needs(condition: object, what: str) -> None:
    """Skip the current test of `ifdbridge verify` unless `condition` is true.

    The test is skipped by raising Needs with `what`, the name of the missing thing.
    """
    if not condition:
        raise Needs(what)


@dataclass
class Subject:
    """This object gives the tests of `ifdbridge verify` access to the RFID module and its card.

    Its methods are operations that several tests need, such as reactivating the card.
    """

    station: Station
    driver: Driver
    may_write: bool
    ask: Callable[[str], None] | None
    """The function that shows the user a request, or None if there is no terminal."""
    interrupt: Callable[[], None]
    """The function to call where it is safe to stop. It raises if the run is to end."""
    session: CardSession | None = None

    @property
    def card(self) -> Card:
        """The card on the RFID module under test.

        With no card, this raises Needs to skip the test.
        """
        if self.session is None:
            raise Needs("a card")
        return self.session.card

    @property
    def link(self) -> Link:
        """The connection that exchanges command and reply frames with the RFID module under test.

        Raises TypeError for a module that is driven through registers, without such frames.
        """
        if not isinstance(self.driver.link, Link):
            raise TypeError(f"the {self.driver.title} takes no commands")
        return self.driver.link

    def as_driver(self, kind: type[T]) -> T:
        """Return the RFID module's driver. Raises TypeError unless it is of the given class."""
        if not isinstance(self.driver, kind):
            raise TypeError(f"{self.driver.title} is no {kind.__name__}")
        return self.driver

    def send(self, command: int, data: str | bytes = b"", timeout: float = 1.5) -> bytes | None:
        """Send the RFID module a command of its own serial protocol, and return the reply's data.

        Returns None if the module reports an error status. The time-out is in seconds.
        """
        request = Request(command, bytes.fromhex(data) if isinstance(data, str) else data)
        reply = self.link.exchange(request, timeout=timeout)
        return None if reply.status else reply.data

    def power_cycle(self) -> None:
        """Switch the module's RF field off and on, which leaves every card in the idle state."""
        self.driver.antenna.cycle()

    def active(self) -> CardSession:
        """Reactivate the card under test, and return the object that sends commands to it.

        Raises Needs, which skips the test, if there is no card.
        """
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
        """Return the card under test if it is of type A with a fixed UID, or else skip the test."""
        needs(
            self.session and self.card.family is Family.A and not self.card.claims_random_uid, what
        )
        return self.card

    def storage_card(self) -> Card:
        """Select and return the card under test, if it is a type A memory card with a fixed UID.

        Raises Needs, which skips the test, for any other card, such as a smart card that has had
        RATS.
        """
        what = "a Classic, an Ultralight or an NTAG"
        needs(self.steady_type_a(what).kind not in ISO_DEP_KINDS, what)
        return self.active().card

    def of_kind(self, what: str, *kinds: Kind) -> Card:
        """Reactivate and return the card under test, or skip the test unless it is of `kinds`."""
        needs(self.session and self.card.kind in kinds, what)
        return self.active().card

    def classic(self) -> Classic:
        """Return the object that authenticates to, reads and writes the MIFARE Classic under test.

        Raises Needs, which skips the test, for any other card.
        """
        classic = self.session.as_classic if self.session else None
        if classic is None or self.card.kind not in CLASSIC_KINDS:
            raise Needs("a Classic")
        return classic

    def open_block(self) -> int:
        """Return the number of the first block in a MIFARE Classic sector that has the factory key.

        The card is left reactivated and unauthenticated. Raises Needs, which skips the test, if
        there is no such sector.
        """
        self.classic()
        needs(self._open_block, "a Classic with the factory key in a sector")
        self.active()
        return self._open_block

    def opens(self, block: int, key: Key = FACTORY_KEY) -> bool:
        """Authenticate to a MIFARE Classic's block, and return whether the card took the key."""
        try:
            self.classic().authenticate(block, key)
        except (Refused, NoSuchBlock):
            return False
        return True

    def rest(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        """Poll for cards and check their presence as `ifdbridge serve` does, for at most `seconds`.

        This stops as soon as the function `until` returns true, and returns that function's result.
        """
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

    def time(
        self, step: Callable[[], object], prepare: Callable[[], object] = lambda: None
    ) -> float:
        """Run a step on the RFID module three times, and return the median of its seconds.

        `prepare` is called before each run, and is not timed. The seconds include the wire's.
        """
        clock, times = self.station.clock, []
        for _ in range(_TIMED_RUNS):
            self.interrupt()
            prepare()
            start = clock.now()
            step()
            times.append(clock.now() - start)
        return statistics.median(times)

    def tidy(self) -> None:
        """Restart the RFID module's driver and mark the card for reactivation, between tests."""
        with suppress(LinkDown, Refused):
            retry(self.driver.start)
        if self.session:
            self.session.invalidate()

    @cached_property
    def _open_block(self) -> int:
        return next((block for block in DATA_SECTORS if self.opens(block)), 0)
