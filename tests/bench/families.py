"""From a card's coming or going until the reader knows.

In virtual time and without pcscd, so that every module and card can be had.
"""

import random
import statistics

from bridge.modules.catalog import DRIVERS
from bridge.sim.catalog import make_card
from tests.bench.figures import ms, report, with_limit
from tests.bench.moments import BEFORE_A_REMOVAL, BEFORE_A_TAP
from tests.bench.timing import discount_acks, mean, reading
from tests.pairs import modules_holding
from tests.rig import VirtualRig

QUEUE_TARGET = 1.2
"""The next card is announced within so many usual removals, and its own time for a tap."""
ARRIVALS = (0.0, 0.3, 0.6, 0.9)
"""When the next card comes, as shares of the usual time for the first one's removal."""
KINDS = ("classic1k", "ntag213", "javacard", "typeb", "felica", "iso15693", "sr512")


def delay(rig, wait, kind):
    """Of a tap, or without `kind` of a removal."""
    changed = []

    def change():
        changed.append(reading(rig.module, rig.clock.now))
        rig.place(make_card(kind)) if kind else rig.remove()

    # A card does not wait for the end of a poll.
    rig.at(rig.clock.now() + wait, change)
    rig.rest(wait)
    while not changed or bool(rig.reader.session) != bool(kind):
        rig.rest(0.001)
    return reading(rig.module, rig.clock.now).minus(*changed)


def queue(rig, kind, wait, gap):
    """Seconds from a card's leaving until the next, which comes `gap` later, is announced."""
    uid = make_card(kind).uid
    rig.insert(make_card(kind))
    leaves = rig.clock.now() + wait
    second = make_card(kind, uid[:2] + bytes([uid[2] ^ 1]) + uid[3:])
    rig.at(leaves + gap, lambda: rig.place(second))
    rig.at(leaves, rig.remove)
    rig.await_card(within=wait + 20)
    seconds = rig.clock.now() - leaves
    delay(rig, 0.1, None)
    return seconds


def families(effort):
    count = effort(100)
    for kind in KINDS:
        for module in modules_holding(kind):
            if make_card(kind).family not in DRIVERS[module].quick_families:
                continue
            rig, dice, taps, removals = VirtualRig(module), random.Random(1), [], []
            discount_acks(rig.module)
            waits = BEFORE_A_TAP.moments(count, dice), BEFORE_A_REMOVAL.moments(count, dice)
            for until_tap, until_removal in zip(*waits, strict=True):
                taps.append(delay(rig, until_tap, kind))
                removals.append(delay(rig, until_removal, None))
            figures = f"tap {with_limit(mean(taps))}, removal {with_limit(mean(removals))}"
            moments = BEFORE_A_REMOVAL.moments(count // 5 or 1, dice)
            removal = mean(removals).seconds
            slowest = max(
                statistics.mean(queue(rig, kind, wait, share * removal) for wait in moments)
                for share in ARRIVALS
            )
            target = QUEUE_TARGET * removal + mean(taps).seconds
            report(f"{module}, {kind}", f"{figures}, queue {ms(slowest)} (target {ms(target)})")
