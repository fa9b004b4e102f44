import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

from tests.bench import apdus, events, idle, keys, load, whole_cards
from tests.bench.timing import Effort

MEASURES = {
    each.__name__: each
    for each in (
        whole_cards.libnfc_uart,
        whole_cards.libnfc_buses,
        whole_cards.nfcpy,
        whole_cards.mfrc522,
        whole_cards.pyserial,
        apdus.long_apdu,
        apdus.overhead,
        keys.wrong_key,
        events.events,
        events.families,
        idle.idle,
        load.ten_readers,
    )
}


def busy_and_stolen_ticks():
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system, stolen


def run(name, effort):
    print(name, flush=True)
    began, before = time.monotonic(), busy_and_stolen_ticks()
    MEASURES[name](effort)
    busy, stolen = (now - then for now, then in zip(busy_and_stolen_ticks(), before, strict=True))
    print(
        f"  ({time.monotonic() - began:.0f} s;"
        f" a hypervisor withheld {stolen / (busy + stolen):.0%} of the CPU time asked for)"
    )


def main():
    parser = argparse.ArgumentParser(prog="./dev bench")
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(MEASURES))
    parser.add_argument("--quick", action="store_true", help="only see that the measures work")
    options = parser.parse_args()
    if unknown := set(options.names) - set(MEASURES):
        parser.error(f"There is no measure {unknown.pop()}. Choose from {', '.join(MEASURES)}.")
    # Where `./dev` unpacks it.
    os.environ.setdefault("IFDBRIDGE_VPCD", str(Path(sys.prefix, "vpcd/libifdvpcd.so")))
    with tempfile.TemporaryDirectory() as state:
        # What the user's own bridges remember of their lines must not slow these.
        os.environ["XDG_STATE_HOME"] = state
        for name in options.names or MEASURES:
            run(name, Effort(options.quick))


main()
