"""The contactless slot: when to look for a card, and when to check on one.

               poll finds a card
      EMPTY  --------------------->  a Session (see sessions/session.py)
             <---------------------
               the session is gone

An emptied slot stays empty for a moment, so that applications see every removal.
"""

from contextlib import suppress
from functools import partial

from atr.card import CLASSIC_KINDS, Card, Family, Kind
from ifd.clock import Clock
from ifd.errors import CardGone
from ifd.module import ClassicModule, Module, Type2Module
from ifd.sessions.classic import ClassicSession
from ifd.sessions.session import Session, insist
from ifd.sessions.type2 import Type2Session
from ifd.settings import Settings

POLL_INTERVAL = 0.04
REMOVAL_HOLD = 0.1
MIN_WATCH_INTERVAL, MAX_WATCH_INTERVAL = 0.08, 0.5
WATCH_SHARE = 1 / 8
"""Of the line's time, at most, so that an APDU seldom finds a check in its way."""

_SESSIONS: tuple[tuple[tuple[Kind, ...], type, type[Session]], ...] = (
    (CLASSIC_KINDS, ClassicModule, ClassicSession),
    ((Kind.TYPE_2,), Type2Module, Type2Session),
)


class Slot:
    def __init__(self, module: Module, clock: Clock, settings: Settings) -> None:
        self.module = module
        self._clock = clock
        self._settings = settings
        self._session: Session | None = None
        self._round: list[Family] = []
        self._next_poll = clock.now()
        self._watch_interval = MIN_WATCH_INTERVAL

    @property
    def session(self) -> Session | None:
        return None if self._session is None or self._session.gone else self._session

    @property
    def due(self) -> float:
        """When `tick` has work to do."""
        if self._session is None:
            return self._next_poll
        return 0.0 if self._session.gone else self._session.last_contact + self._watch_interval

    def tick(self) -> None:
        """One short step of polling or watching."""
        if self._session is None:
            self._poll_next_family()
        elif self._session.gone:
            self._empty()
        else:
            self._watch(self._session)

    def look(self) -> Session | None:
        """Bring the slot up to date now, with a whole round of polling if it is empty."""
        if self._session is not None and not self._session.gone:
            self._watch(self._session)
        if self._session is not None and self._session.gone:
            self._empty()
        self._round = self._families()
        while self._round and self._session is None:
            self._poll_next_family()
        return self.session

    def drop(self) -> None:
        if self._session is not None:
            self._session.gone = True

    def _families(self) -> list[Family]:
        wanted = self._settings.families or self.module.quick_families
        return [family for family in wanted if family in self.module.families]

    def _poll_next_family(self) -> None:
        self._round = self._round or self._families()
        if self._round:
            card = insist(partial(self.module.poll, self._round.pop(0), True))
            if card is not None:
                self._session = self._open(card)
        self._next_poll = self._clock.now() + (0 if self._round else POLL_INTERVAL)

    def _open(self, card: Card) -> Session:
        for kinds, ability, session in _SESSIONS:
            if card.kind in kinds and isinstance(self.module, ability):
                return session(card, self.module, self._clock, self._settings)
        return Session(card, self.module, self._clock, self._settings)

    def _watch(self, session: Session) -> None:
        start = self._clock.now()
        with suppress(CardGone):
            session.watch()
            spaced = (self._clock.now() - start) / WATCH_SHARE
            self._watch_interval = min(max(spaced, MIN_WATCH_INTERVAL), MAX_WATCH_INTERVAL)

    def _empty(self) -> None:
        self._session, self._round = None, []
        self._next_poll = self._clock.now() + REMOVAL_HOLD
        self._watch_interval = MIN_WATCH_INTERVAL
        # Whichever card lies there now may be in a state in which it ignores a poll.
        insist(partial(self.module.set_field, False))
        insist(partial(self.module.set_field, True))
