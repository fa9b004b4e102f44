"""The finder's steps, on a module whose every try has a scripted result."""

import pytest

from atr.card import Card, Family, Kind
from bridge.modules.cards.antenna import Antenna
from bridge.modules.cards.finder import CardFinder
from bridge.modules.cards.steps import Steps, Unidentified
from bridge.sim.virtual import VirtualClock
from ifd.effort import EFFORT
from ifd.errors import Garbled

TRY_TIME = 0.02


def classic(uid):
    return Card(Kind.CLASSIC_1K, bytes.fromhex(uid), sak=0x08)


def type_b(uid):
    return Card(Kind.ISO_DEP_B, bytes.fromhex(uid), steady_bytes=4)


RESULTS = {
    ".": None,
    "~": Garbled(),
    "?": Unidentified(),
    "X": classic("11 11 11 11"),
    "Y": classic("22 22 22 22"),
    "Z": classic("33 33 33 33"),
    "p": classic("08 00 00 01"),
    "q": classic("08 00 00 02"),
    "r": classic("08 00 00 03"),
    "s": classic("08 00 00 04"),
    "B": type_b("11 11 11 11"),
    "C": type_b("22 22 22 22"),
    "T": Card(Kind.ISO15693, bytes(8)),
}


class Script:
    """Each letter of `results` is what one try finds; `|` waits for the next field reset.

    After the last letter there is silence. `log` has each try, and what else the finder did:
    `h` for a halt, `d` for a deselect, and `|` for a field reset.
    """

    def __init__(self, wanted, results, halt_works=True, deselects=False, **traits):
        self.clock, self.log, self._results = VirtualClock(), "", wanted
        self._halt_works = halt_works
        self.antenna = Antenna(self._switch, self.clock)
        self.antenna.set(True)
        deselect = self._deselect if deselects else None
        steps = Steps(self._select, self._halt, lambda card: card, deselect, **traits)
        self.finder = CardFinder(self.antenna, self.clock, steps)
        self.card = self.finder.look(RESULTS[wanted].family)
        self.log, self._results = "", results

    def wake(self, at_least=0.0):
        return self.finder.wake(self.card, at_least)

    @property
    def tries(self):
        return sum(letter in RESULTS for letter in self.log)

    def _select(self, query):
        self.clock.sleep(TRY_TIME)
        letter = "."
        if self._results[:1] not in ("", "|"):
            letter, self._results = self._results[0], self._results[1:]
        self.log += letter
        if isinstance(RESULTS[letter], Exception):
            raise RESULTS[letter]
        return RESULTS[letter]

    def _halt(self, card):
        self.log += "h"
        return self._halt_works

    def _deselect(self):
        self.log += "d"
        return True

    def _switch(self, on):
        if not on:
            self.log += "|"
            self._results = self._results.partition("|")[2]


LIMIT = EFFORT.selects(3)


@pytest.mark.parametrize(
    ("results", "is_found", "tries", "is_weak"),
    [
        ("X", True, 1, False),
        (".X", True, 2, False),  # The first try only sends an active card to idle.
        ("..X", True, 3, True),
        ("." * (LIMIT - 1) + "X", True, LIMIT, True),
        ("." * LIMIT + "X", False, LIMIT, False),
        # Another card, whenever it comes, neither lengthens the search nor weakens the field.
        ("YX", True, 2, False),
        ("YZ.X", True, 4, False),
        ("Y", False, LIMIT, False),
        ("." * 20 + "Y..Z", False, LIMIT, False),
        ("Y" * 200, False, LIMIT, False),
        ("." * 20 + "?Y", False, LIMIT, False),
        # Part of an answer may be the wanted card's.
        ("." * 20 + "?", False, 21 + LIMIT, False),
        ("." * 20 + "?" + "." * 20 + "X", True, 42, True),
        ("." * 20 + "?.Y", False, 21 + LIMIT, False),
        ("?" * 500, False, EFFORT.most_selects, False),
        # So may noise, but not for ever.
        ("~" * 60 + "X", True, 61, True),
        ("~" * 500, False, round(EFFORT.noise / TRY_TIME) + LIMIT - 1, False),
        ("~", False, 1 + LIMIT, False),
    ],
)
def test_when_a_search_ends(results, is_found, tries, is_weak):
    script = Script("X", results)
    found = script.wake()
    assert (found is not None, script.antenna.is_weak) == (is_found, is_weak)
    assert script.tries == pytest.approx(tries, abs=results.startswith("~~"))


def test_a_card_that_has_missed_frames_is_searched_for_thoroughly():
    script = Script("X", "..X")
    script.wake()
    assert (script.wake(), script.tries) == (None, 3 + EFFORT.most_selects)


def test_a_search_lasts_as_long_as_it_is_told_to():
    script = Script("X", "." * 49 + "X")
    assert script.wake(at_least=1.0)


@pytest.mark.parametrize(("results", "log"), [("YX", "YhX"), ("YZX", "YhZhX"), ("YYYX", "YhYYhX")])
def test_other_cards_are_halted_and_remembered(results, log):
    script = Script("X", results)
    others = {RESULTS[letter].uid for letter in results[:-1]}
    assert (set(script.wake().other_uids), script.log) == (others, log)


def test_a_tag_that_has_fallen_silent_gets_a_field_reset():
    script = Script("T", "|T")
    assert (script.wake().uid, script.antenna.is_weak) == (bytes(8), False)


IN_TIME, LATE = "." * 22, "." * 26


@pytest.mark.parametrize(
    ("wanted", "results", "found", "steady_bytes"),
    [
        ("X", "X", "X", 4),
        ("X", LATE + "X", "X", 4),  # The announced UID gets the whole search.
        ("X", "ppppX", "X", 4),
        ("X", "Y" * 30 + "|" + "Y" * 30, None, None),  # Another card keeps its UID.
        ("X", "p" * 30 + "|q", None, None),  # A phone is not a card whose UID starts otherwise.
        ("p", "q" * 30 + "|r", "r", 1),
        ("p", IN_TIME + "q" * 30 + "|" + IN_TIME + "r", "r", 1),
        ("p", LATE + "q" * 30 + "|r", None, None),
        ("p", "q" * 30 + "|" + LATE + "r", None, None),
        ("p", "~" * 40 + "q" * 30 + "|r", "r", 1),  # Noise is no silence.
        ("p", LATE + "~" + "q" * 30 + "|r", None, None),
        ("p", "q" + LATE + "r" * 30 + "|r", None, None),  # One phone has followed another.
        ("p", "q" * 15 + "." * 12 + "r" * 60 + "|s", None, None),  # Also after a short gap.
        ("p", "Y" * 5 + "q" * 30 + "|r", "r", 1),  # Another card has left meanwhile.
    ],
)
def test_which_card_is_taken_for_it_in_a_new_field(wanted, results, found, steady_bytes):
    script = Script(wanted, "|" + results)
    script.antenna.cycle()
    card = script.wake()
    assert (card and card.uid) == (found and RESULTS[found].uid)
    assert (card and card.steady_bytes) == steady_bytes


@pytest.mark.parametrize(
    ("options", "results", "log", "others_may_act"),
    [
        # A deselect ends whatever a failed try has left active.
        ({"deselects": True}, "B", "dB", False),
        ({"deselects": True}, "CB", "dChB", False),
        ({"deselects": True}, ".BB", "d.BdB", False),
        ({"deselects": True, "halt_works": False}, "CBB", "dChBdB", False),
        # Without one it takes a field reset, once another card has been seen.
        ({}, "|.B", "|.B", False),
        ({}, "|C.B|CB", "|Ch.B|ChB", False),
        ({"halt_works": False}, "|CB|B", "|ChB|B", False),
        ({"halt_works": False}, "|CB" * 50, "|ChB" * 50, True),
    ],
)
def test_no_other_card_stays_active_where_a_poll_includes_attrib(
    options, results, log, others_may_act
):
    script = Script("B", results, select_activates=(Family.B,), **options)
    assert (script.wake().others_may_act, script.log) == (others_may_act, log)
