"""`./dev scenes [NAME ...]`. Fails on any violation that no exemption covers."""

import argparse
import logging
import multiprocessing
import signal
import sys
from collections import Counter, defaultdict
from functools import partial

from tests.pairs import module_of
from tests.scenes.disturbances import DISTURBANCES
from tests.scenes.enumeration import Run, Tally, cases, enumerate_case, play
from tests.scenes.scenes import SCENES

MOST_STEPS = 2


def parse_options():
    parser = argparse.ArgumentParser(prog="./dev scenes")
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="only these wires, scenes, kinds, operations and disturbances",
    )
    steps = parser.add_mutually_exclusive_group()
    steps.add_argument(
        "--most",
        type=int,
        default=MOST_STEPS,
        metavar="N",
        help="try each disturbance at N steps of a case, and at fewer on a module's further wires"
        " (default: %(default)s)",
    )
    steps.add_argument(
        "--every-step", action="store_const", const=None, dest="most", help="with no such limit"
    )
    steps.add_argument("--step", type=int, metavar="N", help="trace one run, disturbed at step N")
    parser.add_argument(
        "--pace",
        choices=("shortest", "longest"),
        help="put the simulator's guessed durations at this end of their ranges",
    )
    parser.add_argument("--seed", type=int, default=0, help="decides which steps are taken")
    parser.add_argument("--jobs", type=int, metavar="N", help="processes (default: one per core)")
    return parser.parse_args()


def select(names):
    """The cases and the disturbances that these names leave."""
    chosen, disturbances = cases(), [name for name in names if name in DISTURBANCES]
    columns = [set(column) for column in zip(*chosen, strict=True)]
    if unknown := set(names).difference(*columns, DISTURBANCES):
        known = "\n".join(", ".join(sorted(each)) for each in (*columns, DISTURBANCES))
        sys.exit(f"{unknown.pop()!r} is none of:\n{known}")
    for index, column in enumerate(columns):
        if wanted := column & set(names):
            chosen = [case for case in chosen if case[index] in wanted]
    if disturbances:
        chosen = [each for each in chosen if {*disturbances} & {*SCENES[each.scene].disturbances}]
    if not chosen:
        sys.exit("No case has all of these.")
    return chosen, disturbances


def trace(chosen, disturbances, step, pace):
    if len(chosen) > 1 or len(disturbances) > 1:
        sys.exit("--step needs one wire, scene, kind and operation, and at most one disturbance.")
    logging.basicConfig(stream=sys.stdout, format="          log: %(message)s")
    run = Run(chosen[0], disturbances[0], step) if disturbances else Run(chosen[0])
    return play(run._replace(pace=pace), trace=print)[0]


def tally_of(case, **options):
    return module_of(case.wire), enumerate_case(case, **options)


def enumerate_all(chosen, disturbances, options):
    logging.disable()
    work = partial(
        tally_of, disturbances=disturbances, most=options.most, seed=options.seed, pace=options.pace
    )
    tallies, total = defaultdict(Tally), Tally()
    with multiprocessing.Pool(options.jobs) as pool:
        for done, (module, tally) in enumerate(pool.imap_unordered(work, chosen), 1):
            tallies[module] += tally
            total += tally
            for run, violation in tally.violations:
                print(f"{violation.rule.upper()}: {run}  # {violation.detail}", flush=True)
            if sys.stderr.isatty():
                print(f"{done} of {len(chosen)}", end="\r", file=sys.stderr)
    print_tables(tallies, total, Counter(module_of(case.wire) for case in chosen))
    return total


def print_tables(tallies, total, case_counts):
    print("| Module | Cases | Runs | Exempt | Violations | Left out |")
    for module, tally in sorted(tallies.items()):
        counts = case_counts[module], tally.runs, tally.exempt.total(), len(tally.violations)
        print(f"| {module} | {' | '.join(f'{each:,}' for each in (*counts, tally.left_out))} |")
    print("\n| Exemption | Runs |")
    for name, runs in total.exempt.most_common():
        print(f"| {name} | {runs:,} |")
    if total.left_out:
        print("\n--every-step also makes the runs that were left out.")
    if total.violations:
        print("\nTo trace a run, give ./dev scenes the words between its colon and its #.")


def main():
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # The output often goes to `head`.
    options = parse_options()
    chosen, disturbances = select(options.names)
    if options.step is None:
        total = enumerate_all(chosen, disturbances, options)
    else:
        total = trace(chosen, disturbances, options.step, options.pace)
    sys.exit(bool(total.violations))


if __name__ == "__main__":
    main()
