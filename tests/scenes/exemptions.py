"""The limits that the docs state. A violation that falls under one is counted, and does not fail.

Add a row only for a limit that docs/cards.md states, and that no command of the module can avoid.
"""

from dataclasses import dataclass

from tests.scenes.judge import Rule, Violation
from tests.scenes.kinds import Kind
from tests.scenes.record import Record

RANDOM_UID_WINDOW = 0.5
"""Seconds of silence in a new field, within which a like card is taken for the announced one."""
_COLLIDE = {"yw204": ("iso15693", "sr", "b"), "enetpad": ("felica",)}


@dataclass(frozen=True)
class Circumstances:
    module: str
    kinds: dict
    """The `Kind` of each card."""
    disturbance: str | None
    record: Record
    violation: Violation

    def breaks(self, *rules):
        return self.violation.rule in rules

    @property
    def card(self):
        """The card that was last announced before the violation."""
        events = [each for each in self.record.events if each.time <= self.violation.time]
        removals = [each for each in events if each.time == self.violation.time]
        return (removals[:1] or events)[-1].card if events else None

    @property
    def kind(self) -> Kind | None:
        return self.kinds.get(self.card)

    @property
    def answers(self):
        """Those that this card's commands have got before the violation."""
        exchanges = [each for each in self.record.exchanges if each.time < self.violation.time]
        return [each.answer for each in exchanges if each.card is self.card]

    @property
    def kinds_together(self):
        """The kinds of two cards that have lain in the field at once. It is empty if none have."""
        times = [move.time for move in self.record.moves]
        is_crowded = any(len(self.record.present(time)) > 1 for time in times)
        is_swap = self.disturbance in ("swapped", "followed")
        return list(self.kinds.values()) if is_crowded and not is_swap else []

    @property
    def loses_a_random_uid(self):
        return self.breaks(Rule.FALSE_EVENT) and bool(self.kind) and self.kind.has_random_uid


def _cards_collide(run):
    families = [kind.family for kind in run.kinds_together]
    return run.breaks(Rule.LATE_TAP, Rule.FALSE_EVENT, Rule.NEEDLESS_FAILURE) and any(
        families.count(each) == 2 for each in _COLLIDE.get(run.module, ())
    )


def _noise_looks_like_silence(run):
    if not (run.breaks(Rule.FALSE_EVENT) and run.disturbance == "noise" and run.kind):
        return False
    is_deaf = run.module in ("yw204", "m102", "enetpad") or run.kind.family == "topaz"
    had_a_command = any(each.time < run.record.disturbed_at for each in run.record.exchanges)
    return is_deaf and not had_a_command


def _random_uids_swapped_as_the_field_drops(run):
    if run.disturbance != "swapped" or not all(kind.has_random_uid for kind in run.kinds.values()):
        return False
    swap = run.record.disturbed_at
    return any(abs(swap - drop) <= RANDOM_UID_WINDOW for drop in run.record.field_drops)


def _random_uids_together(run):
    kinds = run.kinds_together
    return bool(kinds) and all(kind.has_random_uid for kind in kinds) and _field_has_dropped(run)


def _field_has_dropped(run):
    announced = run.record.events[0].time if run.record.events else run.record.end
    return any(announced <= drop <= run.violation.time for drop in run.record.field_drops)


def _random_uid_after_a_failed_apdu(run):
    return run.loses_a_random_uid and b"\x6f\x00" in run.answers


def _random_uid_after_a_long_silence(run):
    is_deaf = run.module in ("yw204", "m102", "enetpad")
    is_silent = run.disturbance == "pause" or (run.disturbance == "noise" and is_deaf)
    return run.loses_a_random_uid and is_silent and _field_has_dropped(run)


EXEMPTIONS = {
    "like cards collide on a module with one time slot": _cards_collide,
    "noise looks like silence, and the card has had no command": _noise_looks_like_silence,
    "two random UIDs are swapped as the field drops": _random_uids_swapped_as_the_field_drops,
    "two random UIDs lie together as the field drops": _random_uids_together,
    "a random UID is announced again after a failed APDU": _random_uid_after_a_failed_apdu,
    "a random UID is announced again after a long silence": _random_uid_after_a_long_silence,
}


def exemption_for(circumstances):
    """The name of the limit that covers the violation, if one does."""
    if circumstances.breaks(Rule.CRASH):
        return None
    return next((name for name, covers in EXEMPTIONS.items() if covers(circumstances)), None)
