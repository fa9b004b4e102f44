"""`./dev faults [OPTION ...] [WIRE or COMMAND ...]`. Fails on a false answer or needless doubt."""

import argparse
import logging
import multiprocessing
import sys
from collections import defaultdict
from functools import partial

from tests.faults.commands import COMMANDS
from tests.faults.enumeration import Tally, paired_faults, single_faults
from tests.faults.judge import Claim

SHOWN = 20


def cases_named(names):
    cases = [(wire, name) for name, command in COMMANDS.items() for wire in command.wires]
    wires, commands = (set(column) for column in zip(*cases, strict=True))
    if unknown := set(names) - wires - commands:
        sys.exit(f"{unknown.pop()!r} is none of: {', '.join(sorted(wires | commands))}.")
    wires, commands = wires & set(names) or wires, commands & set(names) or commands
    return [(wire, name) for wire, name in cases if wire in wires and name in commands]


def tally_of(job):
    enumerate_faults, wire, name = job
    return wire, enumerate_faults(wire, name)


def main():
    parser = argparse.ArgumentParser(prog="./dev faults")
    parser.add_argument("--pairs", action="store_true", help="two faults in each run")
    parser.add_argument(
        "--pace",
        choices=("shortest", "longest"),
        help="put the simulator's guessed durations at this end of their ranges",
    )
    parser.add_argument("names", nargs="*", metavar="WIRE or COMMAND", help="only these")
    options = parser.parse_args()
    logging.disable()
    faults = partial(paired_faults if options.pairs else single_faults, pace=options.pace)
    jobs, tallies = [(faults, *case) for case in cases_named(options.names)], defaultdict(Tally)
    with multiprocessing.Pool() as pool:
        for done, (wire, tally) in enumerate(pool.imap_unordered(tally_of, jobs), 1):
            tallies[wire] += tally
            for case in tally.false[:SHOWN]:
                print("FALSE", case, flush=True)
            for case in [] if options.pairs else tally.needless[:SHOWN]:
                print("NEEDLESS", case, flush=True)
            print(f"{done} of {len(jobs)}", end="\r", file=sys.stderr)
    print("| Wire | Runs | Done | Not done | In doubt | Needlessly | False |")
    for wire, tally in sorted(tallies.items()):
        counts = [tally.claims.total(), *(tally.claims[claim] for claim in Claim)]
        counts += [len(tally.needless), len(tally.false)]
        print(f"| {wire} | {' | '.join(f'{count:,}' for count in counts)} |")
    # Two lost frames can end a login that cannot be given back, so pairs only count their doubts.
    sys.exit(any(each.false or (each.needless and not options.pairs) for each in tallies.values()))


if __name__ == "__main__":
    main()
