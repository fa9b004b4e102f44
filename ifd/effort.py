"""How hard to try: every count of tries, with its reason, and the time that bounds them all.

The counts are for a weak field, which loses one frame in ten each way. An exchange then fails with
a chance of 0.19, and twelve in a row with 2 in a billion. The times are for 15 ms an exchange.

One step of a command takes `longest_step` at worst, and the exchange in flight: 30 s and 10 s.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from ifd.errors import LinkDown, ReplyLost

T = TypeVar("T")


Tries = tuple[int, int]
"""In a good field, and in one that has lately lost a frame."""


@dataclass(frozen=True, slots=True)
class Effort:
    longest_step: float = 30.0
    """Seconds. Loops that run inside each other share them, so their counts do not multiply."""
    longest_exchange: float = 10.0
    """Seconds. Between two tries no more counts: the rest was a pause of the bridge itself."""
    weak_for: float = 5.0
    """Seconds for which a field or a bus counts as bad, once it has lost a frame."""

    # On the wire.
    silence: float = 2.5
    """Seconds until the link is down. A module may be silent for 2 s, and must then answer."""
    lost_replies: int = 12
    """In one step. A line that loses more is as good as down. 9 s."""
    markers: int = 32
    """Behind one overdue reply, while older ones are still being answered. 8 s."""
    resends: int = 3
    """Of a damaged reply. After that a marker is as quick. 1.5 s."""
    bus_refusals: Tries = (2, 7)
    """Further tries of a refused command, where a fault of the bus can pass for that. 0.3 s."""

    # Noise on the air.
    noise: float = 1.5
    """Seconds for which garbled answers start a count of tries anew. Then they count as none."""
    burst: float = 0.5
    """Seconds for which a card in use is looked for, where noise cannot be told from silence."""
    activation: float = 0.1
    """Seconds that a search gets on top of that, since noise may begin in its first try."""
    probes: int = 200
    """More probing APDUs than fit into that time. A driver may refuse them without taking any."""

    # Commands for a card.
    refusals: int = 12
    """In a row, before a card in a weak field is believed. 0.6 s, with waking it each time."""
    writes: int = 4
    """In a good field: a lost write, a lost read-back and a wrong opcode leave one. 0.4 s."""
    pings: int = 2
    """To learn whether a tag has refused a write. The first may be lost as well. 30 ms."""
    blocks: int = 12
    """Of ISO 14443-4, for one answer. The standard's two would not last long. 2 FWT and 0.5 s."""
    short_frames: int = 3
    """For a frame whose failure costs only a slower way, such as a deselect. 0.15 s."""

    # Finding a card again. This is how long a removal takes.
    startup_time: float = 0.25
    """Seconds in a new field in which misses do not count. A phone needs 100 ms."""
    requests: int = 10
    """Bare ones, after a failed activation. In a good field they prove as much as `selects`."""
    most_selects: int = 130
    """In a field that has lost frames. 2 s."""
    new_uid_window: float = 0.5
    """Seconds of silence in a new field, after which a card under a new UID is another card."""
    candidate_turns: int = 8
    """Answers under a new UID, between which the old UID has its chance to answer. 0.3 s."""
    rats_rounds: int = 14
    """At the least, of finding a smart card and sending it RATS. 1 s."""
    type_b_rounds: Tries = (4, 7)
    """Of dropping the field and looking, since a lost ATTRIB leaves the card deaf. 3 s."""

    # Failures of what cannot fail on a sound module, before the module gets the blame.
    proofs: int = 4
    """In a row, each on a card just activated, of a step that has tries of its own. 1 s, once."""

    rate_trials: int = 8
    """Presence checks, all of which a card must answer at a raised rate. 40 ms a tap."""

    # Failures of RATS or the like, before a card is taken to lack it.
    trials: Tries = (8, 50)
    """Where RATS comes with a whole activation, so that most tries fail in a weak field. 3 s."""
    bare_trials: Tries = (4, 7)
    """Where RATS goes alone. 0.3 s."""
    blind_trials: Tries = (2, 7)
    """Without a SAK every Classic pays for them, and a short tap must still be seen. 0.3 s."""
    slow_trials: Tries = (3, 10)
    """Where each takes a second, and has many tries of its own. 10 s."""

    def selects(self, exchanges: int) -> int:
        """In a good field, for an activation of so many exchanges: 16 for two, 0.25 s.

        A field that is weak without having shown it then loses the card about once in 10 million.
        """
        return 10 * exchanges - 4


EFFORT = Effort()


class Deadline:
    """The deadline of one step. Enter it round each loop of tries, and round each try.

    The outermost entry starts it. One inside that raises LinkDown once the time is up.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._depth = 0
        self._spent = self._last_entry = 0.0

    def __enter__(self) -> None:
        now = self._now()
        if self._depth:
            self._spent += min(now - self._last_entry, EFFORT.longest_exchange)
        else:
            self._spent = 0.0
        self._last_entry = now
        if self._spent > EFFORT.longest_step:
            raise LinkDown(f"{EFFORT.longest_step:g} s of tries have led nowhere")
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1


def retry(step: Callable[[], T]) -> T:
    """Repeat a step that may be repeated, until its reply arrives. Raises LinkDown."""
    for _ in range(EFFORT.lost_replies):
        with suppress(ReplyLost):
            return step()
    raise LinkDown("the line loses too many frames")
