"""The contactless slot: when to look for a card, and when to check on one.

         poll finds a card
EMPTY  --------------------->  a Session (see sessions/session.py)
       <---------------------
         the session is gone

While an application keeps the field off, the slot stands still, and its card stays announced.
"""

import math
from contextlib import suppress
from functools import partial

from atr.card import Card, Family
from ifd import signals
from ifd.effort import retry
from ifd.errors import CardGone, Refused, ReplyLost
from ifd.module import Clock, Module
from ifd.raw.registers import Setup
from ifd.sessions.catalog import session_type
from ifd.sessions.session import CardSession
from ifd.settings import Operating, Parameters, Settings
from ifd.slot.polling import Polling

MIN_PAUSE = 0.02
"""Between rounds of polling, however long a round takes; unless the module waits by itself."""
FIELD_RESET_INTERVAL = 2.0
"""Frees a card that hangs in mid-activation, and restores an antenna after a power dip."""
MIN_WATCH_INTERVAL, MAX_WATCH_INTERVAL = 0.06, 0.5
WATCH_SHARE = 1 / 4
"""Of the line's time, at most, so that an APDU seldom finds a check in its way."""
NATIVE_PAUSE = 1.0
"""How long polls and checks keep out of the way of an application's own module commands."""
BEEP_DELAY, BEEP_LENGTH = 0.03, 0.05


class Slot:
    def __init__(
        self, module: Module, clock: Clock, settings: Settings, parameters: Parameters
    ) -> None:
        self.module = module
        self.polling = Polling(module, clock, settings, parameters)
        self.clock = clock
        self.settings = settings
        self.parameters = parameters
        self.setup = Setup(settings.card_timeout)
        self._waiter = module.waiter
        self._session: CardSession | None = None
        self._round: list[Family] = []
        self._next_poll = self._next_round = clock.now()
        self._next_field_reset = clock.now() + FIELD_RESET_INTERVAL
        self._watch_interval = MIN_WATCH_INTERVAL
        self._beep_at = math.inf
        self._reset_is_due = False
        self._paused_until = self._driven_until = self._held_until = -math.inf

    @property
    def session(self) -> CardSession | None:
        return None if self._session is None or self._session.gone else self._session

    def powered_session(self) -> CardSession:
        """The card, for a command. Raises CardGone, or Refused while the field is off."""
        if (session := self.session) is None:
            raise CardGone
        if not self.parameters.field_on:
            raise Refused("the field is off")
        return session

    @property
    def due(self) -> float:
        """When `tick` has work to do."""
        if self.is_held and not (self._session and self._session.gone):
            return self._held_until
        if self._session is None:
            return max(self._next_poll, self._paused_until)
        if self._session.gone:
            return 0.0
        watch = self._session.next_watch(self._watch_interval)
        return max(min(self._beep_at, watch), self._paused_until)

    @property
    def is_paused(self) -> bool:
        return self.clock.now() < self._paused_until

    @property
    def is_driven(self) -> bool:
        """Whether an application has lately sent the module its own commands."""
        return self.clock.now() < self._driven_until

    @property
    def is_held(self) -> bool:
        return self._held_until > -math.inf

    def hold(self, seconds: float) -> None:
        """Neither poll nor watch until `release`, or for so long."""
        self._held_until = self.clock.now() + seconds

    def release(self) -> None:
        was_held, self._held_until = self.is_held, -math.inf
        if was_held and not self.parameters.field_on:
            self.set_field(True)

    def note_reset(self) -> None:
        """The application has lost its hold on the module, and the card awaits its reset."""
        self._paused_until = self._driven_until = -math.inf
        self._reset_is_due = True
        self.setup = Setup(self.settings.card_timeout)
        self.release()

    def pause(self) -> None:
        self._paused_until = self.clock.now() + NATIVE_PAUSE

    def pause_for(self, command: int) -> None:
        """An application is about to send this native command."""
        self.yield_to_application(activating=command in self.module.activating_commands)

    def pause_for_native(self, command: int) -> None:
        """As `pause_for`, for FF 00 4E, whose choice of a card does not hold for other frames."""
        is_activating = command in self.module.activating_commands
        driven_until = -math.inf if is_activating else self._driven_until
        self.pause_for(command)
        self._driven_until = driven_until

    def yield_to_application(self, activating: bool) -> None:
        if self.session and self._reset_is_due and self.parameters.field_on:
            self.session.activate()
        self._reset_is_due = False
        if self.session:
            self.session.note_native_command(activating)
        if activating:
            self._round, self._next_field_reset = [], self.clock.now()
        if activating or self.session or self.is_paused:
            self.pause()
            self._driven_until = max(self._paused_until, self._held_until)

    def hand_over(self) -> None:
        """An application begins to activate a card itself. Polls and checks may have woken it."""
        self._reset_is_due = False
        self.yield_to_application(activating=True)
        self._reset_field()

    def tick(self) -> None:
        """One short step of polling or watching."""
        self.release()
        self._driven_until = -math.inf
        if self._session is None:
            # A program may have switched some off since the round began.
            self._round = [each for each in self._round if each in self.polling.families()]
            self._poll_next_family(may_wait=True)
        elif self._session.gone:
            self._empty()
        elif self.clock.now() >= self._beep_at and self.module.signals:
            self._beep_at = math.inf
            signals.sound(self.module.signals, BEEP_LENGTH)
        else:
            self._watch(self._session)

    def poll_now(self, families: list[Family] | None = None) -> CardSession | None:
        """Bring the slot up to date now, with a whole round of polling if it is empty."""
        if self.session:
            self._watch(self.session)
        if self._session is not None and self._session.gone:
            self._empty()
        self._round = self.polling.families() if families is None else list(families)
        while self._round and self._session is None:
            self._poll_next_family()
        return self.session

    def drop(self) -> None:
        """Give the present card up, and start looking afresh."""
        if self._session is not None:
            self._session.end()
        self._round, self._next_field_reset = [], self.clock.now()

    def drop_read_ahead(self) -> None:
        if self._session is not None:
            self._session.drop_read_ahead()

    def set_field(self, on: bool) -> None:
        if not on and self.session:
            self.session.invalidate()
            self.setup.first_half = b""
        self.parameters.field_on = on
        retry(partial(self.module.set_field, on))

    def set_operating(self, value: int) -> None:
        changed = self.parameters.operating ^ value
        self.parameters.operating = value
        if changed & Operating.AUTOMATIC_ATS and self.session and self.session.card.may_be_dual:
            self._reclassify(self.session)

    def _reclassify(self, session: CardSession) -> None:
        """A card that now counts as another kind must be announced anew."""
        session.invalidate()
        self._reset_field()
        card = self._poll(Family.A)
        if card is None or card.kind is not session.card.kind:
            self.drop()

    def _poll_next_family(self, may_wait: bool = False) -> None:
        if not self._round:
            self._round = self.polling.next_round()
            self._next_round = self.clock.now() + self.polling.interval
            if self.clock.now() >= self._next_field_reset:
                self._reset_field()
        if may_wait and self._round and self._keeps_waiting(self._round[0]):
            self._next_poll = self.clock.now()
            return
        if self._round and (card := self._poll(self._round.pop(0))) and self.polling.takes(card):
            self._session = session_type(card, self.module)(
                card, self.module, self.clock, self.settings
            )
            self.parameters.counts.taps += 1
            if self.parameters.beep_on_detection and self.module.signals:
                self._beep_at = self.clock.now() + BEEP_DELAY
        self._next_poll = now = self.clock.now()
        if not self._round:
            self._next_poll = max(self._next_round, now + MIN_PAUSE * (not self.polling.awaited))

    def _keeps_waiting(self, family: Family) -> bool:
        if self._waiter is None or family is not self.polling.awaited:
            return False
        return retry(partial(self._waiter.keep_waiting, family))

    def _poll(self, family: Family) -> Card | None:
        def attempt() -> Card | None:
            try:
                return self.module.poll(family, self.polling.prefers_iso_dep)
            except ReplyLost:
                self._reset_field()  # A card may have been activated unseen.
                raise

        return retry(attempt)

    def _watch(self, session: CardSession) -> None:
        start = self.clock.now()
        if not self.parameters.field_on:
            session.last_contact = start
            retry(partial(self.module.set_field, False))
            return
        with suppress(CardGone):
            session.watch()
            spaced = (self.clock.now() - start) / WATCH_SHARE
            self._watch_interval = min(max(spaced, MIN_WATCH_INTERVAL), MAX_WATCH_INTERVAL)

    def _empty(self) -> None:
        self._session, self._round, self._beep_at = None, [], math.inf
        self._watch_interval = MIN_WATCH_INTERVAL
        self._next_poll = self.clock.now()
        # Whichever card lies there now may be in a state in which it ignores a poll.
        self._reset_field()

    def _reset_field(self) -> None:
        retry(partial(self.module.set_field, False))
        if self.parameters.field_on:
            retry(partial(self.module.set_field, True))
        self._next_field_reset = self.clock.now() + FIELD_RESET_INTERVAL
