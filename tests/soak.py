"""Money over a bad line and in a weak field, in virtual time: `./dev soak [operations]`."""

import gc
import logging
import multiprocessing
import random
import resource
import sys
from collections import Counter
from pathlib import Path

from bridge.sim.faults import Faults
from tests.cards import (
    KEY_A,
    KEY_B,
    A,
    B,
    add,
    authenticate,
    count,
    direct,
    get,
    load_key,
    ok,
    put,
    subtract,
    trailer,
    value_block,
)
from tests.pairs import frames_per_command, holders
from tests.rig import VirtualRig

FAULT_RATE = 0.05
MAX_GROWTH_KIB = 512


def resident_kib():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() // 1024


class Purse:
    """A Classic's value block, from which key A may only subtract."""

    kind = "classic1k"

    def __init__(self, rig, dice):
        self.rig, self.dice = rig, dice
        put(rig.card, 5, value_block(0, 5))
        put(rig.card, 7, trailer(data=(0b110,) * 3))
        rig.expect(load_key(KEY_A, 0))
        rig.expect(load_key(KEY_B, 1))

    @property
    def balance(self):
        return int.from_bytes(get(self.rig.card, 5)[:4], "little", signed=True)

    def begin(self):
        self.key = self.dice.choice([A, B])
        while self.rig.send(authenticate(5, self.key, slot=self.key - A)) != ok():
            if self.rig.session.gone:
                self.rig.await_card(within=60)

    def operation(self):
        sign = 1 if self.key == B and self.dice.random() < 0.9 else -1
        amount = self.dice.randint(1, 999)
        return (add if sign > 0 else subtract)(5, amount), sign * amount


class Counter16:
    """An Ultralight C's counter."""

    kind = "ultralightc"

    def __init__(self, rig, dice):
        self.rig, self.dice = rig, dice

    @property
    def balance(self):
        return self.rig.card.counter

    def begin(self):
        self.rig.card.counter = 1
        self.rig.place(self.rig.card)
        if self.rig.session.gone:
            self.rig.await_card(within=60)

    def operation(self):
        if self.dice.random() < 0.9:  # Mostly a ride a tap, and now and then two.
            self.rig.send(direct("D4 32 01 00"))
            self.rig.send(direct("D4 32 01 01"))
        amount = self.dice.randint(1, 15)
        return count(amount), amount


# A weak field and a counter cost many more frames an operation.
SHARES = [(Purse, False, 90), (Purse, True, 7), (Counter16, False, 2), (Counter16, True, 1)]


def soak(module, money, weak, operations):
    rig = VirtualRig(f"{module}/{money.kind}", faults=Faults(seed=1))
    card, answers, wrong, needless = money(rig, random.Random(1)), Counter(), 0, 0
    rig.line.faults.rate = FAULT_RATE / frames_per_command(rig.name)
    if weak:
        rig.weaken()
    for done in range(operations):
        if done == operations // 2:
            early = resident_kib()
        if done % 50 == 0 or rig.session.gone:
            rig.rest(0.3)
            card.begin()
        apdu, change = card.operation()
        before, answer = card.balance, rig.send(apdu).hex()
        answers[answer] += 1
        right = {"9000": [change], "6300": [0], "6581": [0, change]}
        # In a good field only a link that went down excuses a failure.
        excused = weak or rig.session.gone or (money is Counter16 and answer == "6581")
        wrong += card.balance - before not in right.get(answer, [])
        needless += answer != "9000" and not excused
    faults, growth = rig.line.faults, resident_kib() - early
    print(
        f"{module}, {money.kind}, {'weak' if weak else 'good'} field: {faults.injected.total()} "
        f"faults in {faults.frames} frames, {dict(answers)}, {wrong} wrong, "
        f"{needless} needless failures, {growth:+} KiB",
        flush=True,
    )
    return not (wrong or needless) and growth <= MAX_GROWTH_KIB


if __name__ == "__main__":
    logging.disable()
    total = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    runs = [
        (module, money, weak, -(-total * percent // 100 // len(modules)))
        for money, weak, percent in SHARES
        for modules in [holders(money.kind, each_wire=True)]
        for module in modules
    ]
    with multiprocessing.Pool(maxtasksperchild=1) as pool:
        passed = pool.starmap(soak, runs, chunksize=1)
    sys.exit(not all(passed))
