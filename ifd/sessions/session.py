"""One card's stay on the antenna; states.py has the picture.

Whoever announces a card to an application keeps its session, and sends commands through it.
The only way from an idle card to a card command leads through `_wake`, which compares the UID.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

from atr.build import atr_of
from atr.card import Card, Family
from ifd.apdu import Rejected, Status
from ifd.effort import EFFORT, retry
from ifd.errors import CardGone, Garbled, Refused, Unsupported
from ifd.formats.trailer import Key
from ifd.module import Assumption, Clock, Module, Step
from ifd.sessions.states import Event, State
from ifd.settings import Settings

if TYPE_CHECKING:
    from ifd.sessions.classic import ClassicSession

T = TypeVar("T")

POWER_OFF_TIME = 0.02
"""ISO 14443-3 gives a card 5 ms to lose its state, but a card's capacitor can outlast that."""
_RESET_BY_ACTIVATION = (Family.A, Family.B)
"""ISO 14443 ends a login with the selection. Any other card may keep one until it loses power."""
_JUST_NOW, _PROOF_OF_A_GOOD_FIELD = 0.03, 16
"""Seconds; and answers in a row, which a weak field seldom gives."""


class Session:
    """A card on the antenna, served by its UID alone."""

    def __init__(self, card: Card, module: Module, clock: Clock, settings: Settings) -> None:
        self.card = card
        self.atr = atr_of(card, settings.dialect.atr_names, settings.dialect.atr_holds_atqb)
        self.last_contact = clock.now()
        self._module = module
        self._clock = clock
        self._settings = settings
        self._state = State.ACTIVE
        self._last_seen = card
        self._answers_in_a_row = 0
        self._used_in_field: int | None = None
        """The module's count of field resets when the card last had a program's command."""
        self._awaits_power_cycle = False

    @property
    def gone(self) -> bool:
        return self._state is State.GONE

    def end(self) -> None:
        """The card has left, or is given up."""
        self._move(Event.REMOVAL)

    def reset(self) -> None:
        """End whatever the application had built up on the card, before its next frame."""
        self._move(Event.RESET)
        self._forget()
        if self._may_keep_a_login:
            self._move(Event.REFUSAL)
            self._awaits_power_cycle = True

    def cycle_power(self) -> None:
        """Reset the card by taking its power. Raises CardGone if a random UID does not return."""
        self.reset()
        self._awaits_power_cycle = False
        if may_change := self._last_seen.may_have_random_uid:
            self._wake()  # Confirm the card first: its UID changes once the field drops.
        self.invalidate()
        self._drop_field()
        if may_change:
            self._find(self._last_seen)

    def invalidate(self) -> None:
        """Note that the card has lost its state, and that another may be active instead."""
        self._move(Event.POWER_LOSS)
        self._forget()

    def activate(self) -> None:
        """Wake the card if it is idle, and give it its state back."""

        def wake_and_restore() -> None:
            self._wake()
            self._move(Event.REFUSAL)  # Until it has its state.
            self._restore()
            self._move(Event.WOKEN)

        if self.gone:
            raise CardGone
        if not self._state.is_selected:
            self._despite_noise(lambda: retry(wake_and_restore), tries=1)

    def reactivate(self) -> None:
        self.invalidate()
        self.activate()

    def note_native_command(self, activating: bool) -> None:
        """An application drives the module itself."""
        if activating:
            self.invalidate()
        self._move(Event.COMMAND)

    def note_raw_frame(self) -> None:
        """An application sends the card a frame past the module's own protocol."""

    def note_failed_exchange(self) -> None:
        """A command that may change the card got no answer."""

    def is_among(self, listing: bytes) -> bool:
        """Whether a module's description of what it has activated names this card."""
        return self._last_seen.uid in listing

    def next_watch(self, interval: float) -> float:
        return self.last_contact + interval

    def watch(self) -> None:
        """Raise CardGone if the card has left, without disturbing one that has not."""
        self._check_presence()
        self.last_contact = self._clock.now()

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        """An APDU that is not of the reader's class."""
        raise Rejected(Status.CLASS_NOT_SUPPORTED)

    def tag_frame(self, frame: bytes, timeout: float) -> bytes:
        raise Unsupported

    @property
    def as_classic(self) -> "ClassicSession | None":
        """The card as a Classic, if it is one now."""
        return None

    @property
    def has_high_blocks(self) -> bool:
        """Whether its blocks may have numbers above 255."""
        return False

    def authenticate(self, block: int, key: Key) -> None:
        raise Unsupported

    def read(self, block: int, length: int) -> bytes:
        raise Unsupported

    def write(self, block: int, data: bytes) -> None:
        raise Unsupported

    def ignores(self, frame: bytes) -> bool:
        """Whether such a card is known to give no answer to this, so that it need not be sent."""
        return False

    def drop_read_ahead(self) -> None:
        """Called before every command but a read."""

    def _move(self, event: Event) -> None:
        self._state = self._state.after(event)
        if event is Event.COMMAND:
            self._used_in_field = self._module.field_resets

    @property
    def _may_keep_a_login(self) -> bool:
        """Whether the card may hold a login that reactivating it would not end."""
        has_kept_power = self._used_in_field == self._module.field_resets
        return has_kept_power and self.card.family not in _RESET_BY_ACTIVATION

    @cached_property
    def _assumptions(self) -> Mapping[Step, Assumption]:
        return self._module.assumptions

    def _untried(self, step: Step) -> Assumption | None:
        """What this step rests on, if the module has yet to show whether that holds."""
        assumption = self._assumptions.get(step)
        return assumption if assumption and assumption.holds is None else None

    def _is_broken(self, step: Step) -> bool:
        return step in self._assumptions and self._assumptions[step].holds is False

    def _note_that_it_works(self, step: Step) -> None:
        if step in self._assumptions:
            self._assumptions[step].holds = True

    def _forget(self) -> None:
        """Drop what `_restore` would give back."""

    def _check_presence(self) -> None:
        if self._state.is_used:
            # A refusal comes only after the card has been woken and its UID compared.
            with suppress(Refused):
                self._repeatable(self._ping_card)
        else:
            self._wake()

    def _ping_card(self) -> None:
        """Ask the card something that leaves its state alone."""
        self._wake()

    def _restore(self) -> None:
        """Give a woken card back the state that the application left it in."""

    @property
    def _is_irreplaceable(self) -> bool:
        """Whether the card holds a state that waking it would end for good."""
        return False

    def _drop_field(self) -> None:
        retry(partial(self._module.set_field, False))
        self._clock.sleep(POWER_OFF_TIME)
        retry(partial(self._module.set_field, True))
        self._move(Event.REFUSAL)

    def _wake(self) -> None:
        if self._awaits_power_cycle and self._may_keep_a_login:
            if self._last_seen.may_have_random_uid:
                self._find(self._last_seen)  # Confirm the card while it still has its UID.
            self._drop_field()
        self._awaits_power_cycle = False
        self._find(self._last_seen)

    def _find(self, wanted: Card) -> None:
        self._move(Event.REFUSAL)
        # A card that has had a command may have been charged, so a second insertion costs most.
        has_had_a_command = self._used_in_field is not None
        may_be_noise = has_had_a_command and wanted.family not in self._module.hears_noise_in
        at_least = EFFORT.burst + EFFORT.activation if may_be_noise else 0.0
        with self._module.deadline:
            found = retry(lambda: self._module.wake(wanted, at_least))
        if found is None or not wanted.is_same(found):
            self.end()
            raise CardGone
        self._last_seen = self._last_seen.seen_as(found)
        self._note_answer()
        self._move(Event.WOKEN)

    def _attempt(self, action: Callable[[], T]) -> T:
        self.activate()
        self._move(Event.COMMAND)
        try:
            with self._module.deadline:
                result = action()
        except Refused:
            if not (self._is_irreplaceable and self._answers(self._ping_card)):
                self._move(Event.REFUSAL)
            raise
        self._note_answer()
        return result

    def _note_answer(self) -> None:
        self.last_contact = self._clock.now()
        self._answers_in_a_row = 0 if self._module.field_is_weak else self._answers_in_a_row + 1

    @property
    def _is_known_awake(self) -> bool:
        is_recent = self._clock.now() < self.last_contact + _JUST_NOW
        return is_recent and self._answers_in_a_row >= _PROOF_OF_A_GOOD_FIELD

    def _answers(
        self,
        question: Callable[[], object],
        tries: int = EFFORT.refusals,
        within: float = math.inf,
    ) -> bool:
        """Whether the card answers, without being woken, in so many tries and seconds."""
        start, failures = self._clock.now(), 0
        with self._module.deadline:
            while failures < tries:
                try:
                    with self._module.deadline:
                        retry(question)
                    return True
                except Refused as error:
                    spent = self._clock.now() - start
                    if isinstance(error, Garbled) and spent < EFFORT.noise:
                        failures = 0
                    elif spent >= within:
                        break
                    else:
                        failures += 1
        return False

    def _repeatable(self, action: Callable[[], T], refusal_is_likely: bool = False) -> T:
        """Carry out an action that may be repeated.

        A card that dropped to idle unseen also refuses, so only one just woken is believed; or,
        where a refusal is likely anyway, one that is known to be awake.
        """
        is_believed = not self._state.is_selected or (refusal_is_likely and self._is_known_awake)
        tries = 1 if is_believed else 2
        return self._despite_noise(lambda: retry(lambda: self._attempt(action)), tries)

    def _insist(self, action: Callable[[], T], tries: int = EFFORT.refusals) -> T:
        """As `_repeatable`, where a write's outcome hangs on the answer."""
        return self._despite_noise(lambda: retry(lambda: self._attempt(action)), tries)

    def _despite_noise(self, action: Callable[[], T], tries: int) -> T:
        """Believe a refusal after so many tries, or after more where it may be a lost frame."""
        with self._module.deadline:
            for refusals in range(1, EFFORT.refusals):
                try:
                    result = action()
                except Refused as error:
                    is_enough = refusals >= tries + self._module.spare_tries
                    if is_enough and not (self._refusal_may_be_noise or isinstance(error, Garbled)):
                        raise
                else:
                    self._answers_in_a_row *= refusals == 1  # Else a frame was lost.
                    return result
            return action()

    @property
    def _refusal_may_be_noise(self) -> bool:
        # A card that has really refused is no longer selected.
        return self._module.field_is_weak or self._state.is_selected


CardSession = Session
