"""Clocks, repeats and the form of a figure."""

import statistics
import time
from dataclasses import dataclass
from pathlib import Path

WORK_TIME = 0.002
_QUICK_SHARE = 10


@dataclass(frozen=True)
class Effort:
    quick: bool

    def __call__(self, full):
        """How many repeats, or seconds, to spend."""
        return max(1, full // _QUICK_SHARE) if self.quick else full


def timed(action, *arguments):
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def in_turns(turns, *sides):
    """The median of each side. In turns, so that a busy spell of the machine hits all alike."""
    rows = [[side() for side in sides] for _ in range(turns)]
    return [statistics.median(column) for column in zip(*rows, strict=True)]


def cpu_seconds(*processes):
    tasks = [task for each in processes for task in Path(f"/proc/{each.pid}/task").iterdir()]
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def report(subject, figures):
    print(f"  {subject:38} {figures}", flush=True)


def ms(seconds):
    return f"{1000 * seconds:.2f} ms"


def compare(subject, seconds, baseline):
    report(subject, f"{ms(seconds)} against {ms(baseline)}: {seconds / baseline:.2f}")
