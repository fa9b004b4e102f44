"""What a wrong key costs a program that tries a list of them."""

from functools import partial

from tests.bench.figures import compare
from tests.bench.readers import serving
from tests.bench.timing import in_turns, timed
from tests.cards import FACTORY_KEY, authenticate, load_key, ok

WRONG_KEYS = [bytes([number]) * len(FACTORY_KEY) for number in range(8)]
# A new sector each time, so that no login can be skipped.
BLOCKS = [4 * sector for sector in range(len(WRONG_KEYS) + 1)]


def opens(card, key, block):
    card.expect(load_key(key))
    return card.send(authenticate(block)) == ok()


def wrong_then_right(card):
    # The right key at the end pays for waking the card after the last wrong one.
    assert not any(opens(card, key, BLOCKS[0]) for key in WRONG_KEYS)
    assert opens(card, FACTORY_KEY, BLOCKS[0])


def all_right(card):
    assert all(opens(card, FACTORY_KEY, block) for block in BLOCKS)


def only_loads(card):
    for _ in BLOCKS:
        card.expect(load_key(FACTORY_KEY))


def wrong_key(effort):
    for module in ("pn532", "m102"):
        with serving(module, "classic1k") as bridge:
            card = bridge.connect()
            jobs = wrong_then_right, all_right, only_loads
            sides = [partial(timed, bridge.module, job, card) for job in jobs]
            mixed, rights, loads = in_turns(effort(7), *sides)
        right = rights.minus(loads).per(len(BLOCKS))
        wrong = mixed.minus(loads).minus(right).per(len(WRONG_KEYS))
        compare(f"a wrong key over a right one, {module}", wrong, right)
