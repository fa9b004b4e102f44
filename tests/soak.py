"""Value operations over a bad line, in virtual time: `./dev soak [operations]`."""

import gc
import random
import resource
import sys
from collections import Counter
from pathlib import Path

from bridge.modules.catalog import DRIVERS
from bridge.sim.faults import Faults
from tests.cards import (
    KEY_A,
    KEY_B,
    A,
    B,
    add,
    authenticate,
    get,
    load_key,
    put,
    subtract,
    trailer,
    value_block,
)
from tests.rig import VirtualRig

FAULT_RATE = 0.05
MAX_GROWTH_KIB = 512


def resident_kib():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() // 1024


def log_in(rig, key_type):
    while rig.send(authenticate(5, key_type, slot=key_type - A)) != b"\x90\x00":
        rig.await_card(within=60)


def soak(module, operations):
    rig = VirtualRig(f"{module}/classic1k", faults=Faults(seed=1))
    dice, balance, answers, wrong = random.Random(1), 0, Counter(), 0
    put(rig.card, 5, value_block(balance, 5))
    put(rig.card, 7, trailer(data=(0b110,) * 3))  # Key A may only subtract.
    rig.expect(load_key(KEY_A, 0))
    rig.expect(load_key(KEY_B, 1))
    rig.line.faults.rate = FAULT_RATE
    for done in range(operations):
        if done == operations // 10:
            early = resident_kib()
        if done % 50 == 0 or rig.session.gone:
            rig.rest(0.3)
            log_in(rig, key_type := dice.choice([A, B]))
        change = dice.randint(1, 999) * (1 if key_type == B and dice.random() < 0.9 else -1)
        answer = rig.send((add if change > 0 else subtract)(5, abs(change))).hex()
        answers[answer] += 1
        held = int.from_bytes(get(rig.card, 5)[:4], "little", signed=True)
        right = {"9000": [balance + change], "6300": [balance], "6581": [balance, balance + change]}
        wrong += held not in right.get(answer, []) or (answer != "9000" and not rig.session.gone)
        balance = held
    faults, late = rig.line.faults, resident_kib()
    print(
        f"{module}: {faults.frames} frames, {faults.injected.total()} faults, "
        f"answers {dict(answers)}, {wrong} wrong balances, "
        f"{early} KiB after {operations // 10} and {late} KiB after {operations}",
        flush=True,
    )
    return not wrong and late - early <= MAX_GROWTH_KIB


if __name__ == "__main__":
    total = int(sys.argv[1]) if sys.argv[1:] else 100_000
    passed = [soak(module, total) for module in DRIVERS]
    sys.exit(not all(passed))
