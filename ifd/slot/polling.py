"""Which cards to look for: the owner's choice, the operating parameter, or a program's filter."""

import math
from collections.abc import Sequence
from enum import IntEnum

from atr.card import Card, Family, Kind
from ifd.errors import Unsupported
from ifd.module import Clock, Module
from ifd.settings import Operating, Parameters, Settings
from ifd.slot.field import Field

FAST_INTERVAL, SLOW_INTERVAL = 0.04, 0.5
"""Between rounds. The fast one is for each family in a round, which keeps an idle reader cheap."""
UNEVEN_INTERVAL = 0.05
"""Where only every second round has a second family."""
FILTER_LIFETIME = 60.0

_SWITCH_OF = {Family.A: Operating.TYPE_A, Family.B: Operating.TYPE_B}


class CardType(IntEnum):
    """As the control codes number them (the eNetPad's manual, 3.2)."""

    NONE = 0
    SMART_CARD = 1
    MIFARE = 2
    FELICA = 3
    TYPE_B = 4

    @classmethod
    def of(cls, card: Card) -> "CardType":
        if card.family is Family.A:
            return cls.SMART_CARD if card.kind is Kind.ISO_DEP_A else cls.MIFARE
        return {Family.FELICA: cls.FELICA, Family.B: cls.TYPE_B}.get(card.family, cls.NONE)

    @property
    def family(self) -> Family:
        return {CardType.FELICA: Family.FELICA, CardType.TYPE_B: Family.B}.get(self, Family.A)


class Polling:
    def __init__(
        self, module: Module, clock: Clock, settings: Settings, parameters: Parameters, field: Field
    ) -> None:
        self._module = module
        self._clock = clock
        self._settings = settings
        self._parameters = parameters
        self._field = field
        self._wanted: list[CardType] = []
        self._filter_ends = -math.inf
        self._turn = 0
        self._waits_for = module.waiter.waits_for if module.waiter else ()

    def restrict(self, types: Sequence[CardType]) -> None:
        """Look for these only, until one is found or a minute has passed."""
        possible = [each for each in types if each.family in self._module.families]
        if not possible:
            raise Unsupported
        self._wanted, self._filter_ends = possible, self._clock.now() + FILTER_LIFETIME
        self._turn = 0

    def takes(self, card: Card) -> bool:
        """Whether to announce this card. One that passes the filter ends it."""
        if self._filter and CardType.of(card) not in self._filter:
            return False
        self._wanted, self._turn = [], 0
        if card.family is not self._chosen[0]:
            self._waits_for = ()  # Such cards are in use here, and must get their turns.
        return True

    @property
    def is_off(self) -> bool:
        """Whether a program has stopped the search for the owner's first family."""
        return not self._is_on(self._chosen[0])

    @property
    def switched_off(self) -> list[Family]:
        """The families that the owner has chosen, and whose search a program has stopped."""
        return [family for family in self._chosen if not self._is_on(family)]

    def turn_on(self) -> None:
        self._parameters.operating |= Operating.POLLING | Operating.TYPE_A | Operating.TYPE_B
        self._parameters.skipped.clear()

    def switch(self, family: Family, on: bool) -> None:
        """Whether to poll this family, if the owner has chosen it."""
        parameters = self._parameters
        if bit := _SWITCH_OF.get(family):
            parameters.operating = parameters.operating | bit if on else parameters.operating & ~bit
        elif on:
            parameters.skipped.discard(family)
        else:
            parameters.skipped.add(family)

    def is_switched_on(self, family: Family) -> bool:
        if bit := _SWITCH_OF.get(family):
            return bool(self._parameters.operating & bit)
        return family not in self._parameters.skipped

    def families(self) -> list[Family]:
        if not self._field.is_on:
            return []
        if self._filter:
            return list(dict.fromkeys(each.family for each in self._filter))
        return list(filter(self._is_on, self._chosen))

    @property
    def _chosen(self) -> tuple[Family, ...]:
        return self._settings.families or self._module.quick_families

    def _is_on(self, family: Family) -> bool:
        return bool(self._parameters.operating & Operating.POLLING) and self.is_switched_on(family)

    def next_round(self) -> list[Family]:
        """The first family, and one of the others in turn; or all, after a wait for the first."""
        families = self.families()
        if len(families) < 2 or self.awaited:
            return families
        self._turn += 1
        turn, sits_out = divmod(self._turn - 1, 2 if self._favours_the_first else 1)
        first, *others = families
        return [first] if sits_out else [first, others[turn % len(others)]]

    @property
    def awaited(self) -> Family | None:
        """The family for which the module is to wait by itself, if any."""
        first = self._chosen[0]
        is_usual = self._is_fast and self._field.is_on and not self._filter
        return first if first in self._waits_for and is_usual and self._is_on(first) else None

    @property
    def prefers_iso_dep(self) -> bool:
        for each in self._filter:
            if each.family is Family.A:
                return each is CardType.SMART_CARD
        return bool(self._parameters.operating & Operating.AUTOMATIC_ATS)

    @property
    def interval(self) -> float:
        if not self._is_fast:
            return SLOW_INTERVAL
        if len(self.families()) < 2 or self.awaited:
            return FAST_INTERVAL
        return UNEVEN_INTERVAL if self._favours_the_first else 2 * FAST_INTERVAL

    @property
    def _favours_the_first(self) -> bool:
        return self._is_fast and self._module.polls_are_short

    @property
    def _is_fast(self) -> bool:
        return bool(self._parameters.operating & Operating.FAST_POLLING)

    @property
    def _filter(self) -> list[CardType]:
        return self._wanted if self._clock.now() < self._filter_ends else []
