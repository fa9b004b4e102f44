"""Each fault at each step of a command, and each second fault at the steps that follow it."""

from collections import Counter
from dataclasses import dataclass, field

from tests.cards import COUNT, ok
from tests.faults.commands import COMMANDS
from tests.faults.injection import OF_ONE_FRAME, POSSIBLE, Injector, Place
from tests.faults.judge import Claim, claim_of, is_true, state_of
from tests.rig import VirtualRig


@dataclass
class Tally:
    claims: Counter = field(default_factory=Counter)
    false: list = field(default_factory=list)
    needless: list = field(default_factory=list)
    """In doubt, though only single frames were lost and the card could have been asked."""

    def __iadd__(self, other):
        self.claims += other.claims
        self.false += other.false
        self.needless += other.needless
        return self


def run(wire, name, plan, tally):
    """Adds the outcome to `tally`. Returns the claim, and the steps that the command took."""
    command = COMMANDS[name]
    rig = VirtualRig(f"{wire}/{command.kind}")
    command.prepare(rig)
    states = command.states(state_of(rig.card))
    injector = Injector(rig, plan)
    answer = rig.send(command.apdu(rig) if callable(command.apdu) else command.apdu)
    injector.stop()
    claim, steps = claim_of(answer, len(command.parts))[0], injector.steps
    faults = [
        f"{mishap} at {at} ({steps[at].place} {steps[at].frame.hex()})"
        for at, mishap in plan.items()
    ]
    case = f"{wire}, {name}: {answer.hex(' ')} after {' and '.join(faults) or 'no fault'}"
    tally.claims[claim] += 1
    if not (is_true(answer, states, state_of(rig.card)) and _next_apdu_is_true(rig)):
        tally.false.append(case)
    if claim is Claim.IN_DOUBT and command.can_be_checked and set(plan.values()) <= OF_ONE_FRAME:
        tally.needless.append(case)
    return claim, steps


def _next_apdu_is_true(rig):
    """A smart card that is out of step runs the next APDU twice, or gives the last one's reply."""
    if not hasattr(rig.card, "apdus"):
        return True
    before = rig.card.counter
    answer = rig.send(COUNT)
    counted = rig.card.counter - before
    return (answer, counted) == (ok((before + 1).to_bytes(2)), 1) or (len(answer), counted) == (
        2,
        0,
    )


def single_faults(wire, name):
    tally = Tally()
    steps = _steps_without_a_fault(wire, name, tally)
    for at, mishap in _faults(steps, once_each=COMMANDS[name].is_refused):
        run(wire, name, {at: mishap}, tally)
    return tally


def paired_faults(wire, name):
    tally = Tally()
    for at, first in _faults(_steps_without_a_fault(wire, name, Tally()), once_each=True):
        steps = run(wire, name, {at: first}, Tally())[1]
        for later, second in _faults(steps, once_each=True, start=at + 1):
            run(wire, name, {at: first, later: second}, tally)
    return tally


def _steps_without_a_fault(wire, name, tally):
    claim, steps = run(wire, name, {}, tally)
    assert claim is (Claim.NOT_DONE if COMMANDS[name].is_refused else Claim.DONE), (wire, name)
    return steps


def _faults(steps, once_each, start=0):
    """`once_each` leaves out the further rounds of a loop, such as the search for a pulled card."""
    seen, frame, distance = set(), None, 0
    for at, step in enumerate(steps):
        frame, distance = (step.frame, 0) if step.place is Place.AIR else (frame, distance + 1)
        if at >= start and not (once_each and (frame, distance) in seen):
            seen.add((frame, distance))
            yield from ((at, mishap) for mishap in POSSIBLE[step.place])
