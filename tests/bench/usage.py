"""What a process uses, as the kernel counts it."""

import os
import time
from pathlib import Path


def cpu_seconds(*processes):
    """From schedstat, which counts nanoseconds where stat counts ticks of 10 ms."""
    tasks = [task for each in processes for task in Path(f"/proc/{each.pid}/task").iterdir()]
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def watch(process, seconds):
    """The CPU time spent, and the time that passed."""
    began, before = time.perf_counter(), cpu_seconds(process)
    time.sleep(seconds)
    return cpu_seconds(process) - before, time.perf_counter() - began


def resident_mib(process):
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 2**20
