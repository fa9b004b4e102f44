"""From a card's coming or going until SCardGetStatusChange returns, or the reader knows."""

import random
import time
from functools import partial

from bridge.modules.catalog import DRIVERS
from bridge.sim.catalog import make_card
from tests.bench.readers import serving
from tests.bench.timing import in_turns, ms, report
from tests.pairs import modules_holding
from tests.rig import VirtualRig

KINDS = ("classic1k", "ntag213", "javacard", "typeb", "felica", "iso15693", "sr512")


def delay(bridge, dice, present):
    # Past any pause after the last event, and at any phase of the polling.
    time.sleep(dice.uniform(0.7, 1.1))
    began = time.perf_counter()
    bridge.place("classic1k") if present else bridge.remove()
    bridge.wait_for(present=present)
    return time.perf_counter() - began


def events(effort):
    for transport, taps in (("driver", 25), ("vpcd", 9)):
        with serving("pn532", transport=transport) as bridge:
            change = partial(delay, bridge, random.Random(1))
            tap, removal = in_turns(effort(taps), partial(change, True), partial(change, False))
        report(f"pn532, {transport}", f"tap {ms(tap)}, removal {ms(removal)}")


def virtual_delay(rig, dice, kind):
    rig.rest(dice.uniform(0.7, 1.3))
    began = rig.clock.now()
    rig.place(make_card(kind)) if kind else rig.remove()
    while bool(rig.reader.session) != bool(kind):
        rig.rest(0.001)
    return rig.clock.now() - began


def families(effort):
    """In virtual time and without pcscd, so that every module and card can be had."""
    for kind in KINDS:
        for module in modules_holding(kind):
            if make_card(kind).family in DRIVERS[module].quick_families:
                change = partial(virtual_delay, VirtualRig(module), random.Random(1))
                tap, removal = in_turns(effort(200), partial(change, kind), partial(change, None))
                report(f"{module}, {kind}", f"tap {ms(tap)}, removal {ms(removal)}")
