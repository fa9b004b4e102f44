"""From a card's coming or going until SCardGetStatusChange returns."""

import random
import time
from functools import partial

from tests.bench.readers import serving
from tests.bench.timing import in_turns, ms, report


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
