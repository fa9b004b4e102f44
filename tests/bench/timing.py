"""Clocks and repeats."""

import math
import statistics
import time
from dataclasses import dataclass
from typing import NamedTuple

WORK_TIME = 0.002
_QUICK_SHARE = 10
_BITS_PER_BYTE = 10


@dataclass(frozen=True)
class Effort:
    quick: bool

    def __call__(self, full):
        """How many repeats, or seconds, to spend."""
        return max(1, full // _QUICK_SHARE) if self.quick else full


class Timing(NamedTuple):
    """The limit is the part that the wire, the air and the module's own work took."""

    seconds: float
    #: Unknown where a peer times itself, apart from its start.
    limit: float = math.nan

    def minus(self, other):
        return Timing(self.seconds - other.seconds, self.limit - other.limit)

    def per(self, count):
        return Timing(self.seconds / count, self.limit / count)


def discount_acks(module):
    """On a UART an ACK passes while the module works. Counting both would raise the limit."""
    answer = module.answer

    def answer_and_discount(frame):
        byte_time = _BITS_PER_BYTE / module.baud
        if result := answer(frame):
            module.spent.wire -= min(len(result.ack) * byte_time, WORK_TIME + result.delay)
        return result

    module.answer = answer_and_discount


def reading(module, now=time.perf_counter):
    """The clock and a simulated module's total. Two readings differ by a job's timing."""
    # The host polls a bare front end while the card answers, so there only the air is sure.
    wire = 0.0 if module.bytewise else module.spent.wire
    return Timing(now(), wire + module.spent.air + module.spent.work)


def timed(module, action, *arguments):
    before = reading(module)
    action(*arguments)
    return reading(module).minus(before)


def median(timings):
    return Timing(*map(statistics.median, zip(*timings, strict=True)))


def mean(timings):
    return Timing(*map(statistics.fmean, zip(*timings, strict=True)))


def in_turns(turns, *sides, average=median):
    """Each side's timing. In turns, so that a busy spell of the machine hits all alike."""
    rows = [[side() for side in sides] for _ in range(turns)]
    return [average(column) for column in zip(*rows, strict=True)]
