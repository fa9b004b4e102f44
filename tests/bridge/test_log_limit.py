import io
import logging
import subprocess
import sys

from bridge.log_limit import LimitedHandler
from tests.e2e.stack import eventually

FLOOD = """
import logging, sys
from argparse import Namespace
from bridge.cli.options import start_logging
start_logging(Namespace(trace=bool(sys.argv[1:])))
log = logging.getLogger("ifdbridge")
for cause in [*["a loose cable"] * 1000, "a dead port"]:
    log.warning("Lost: %s.", cause)
for number in range(1000):
    log.warning("Command %d failed.", number)
log.warning("The reader is blind.")
"""


def flood(*arguments):
    done = subprocess.run([sys.executable, "-c", FLOOD, *arguments], capture_output=True, text=True)
    return done.stderr.replace("ifdbridge: ", "").splitlines()


def test_a_flood_is_counted_and_hides_no_other_news():
    assert flood() == [
        *["Lost: a loose cable."] * 5,
        "Lost: a dead port.",
        *[f"Command {number} failed." for number in range(10)],
        "The reader is blind.",
        "Left out 995 of these lines. The last: Lost: a loose cable.",
        "Left out 990 of these lines. The last: Command 999 failed.",
    ]


def test_a_trace_is_complete():
    assert len(flood("--trace")) == 2002


def test_the_count_comes_unasked_and_then_lines_pass_again():
    handler = LimitedHandler(stream := io.StringIO(), period=0.05)
    record = logging.makeLogRecord({"msg": "100% lost"})

    def accounted_for():
        lines = stream.getvalue().splitlines()
        return sum(int(line.split()[2]) if "Left out" in line else 1 for line in lines)

    for total in (500, 1000):
        before = len(stream.getvalue())
        for _ in range(500):
            handler.handle(record)
        eventually(lambda total=total: accounted_for() == total)
        assert stream.getvalue()[before:].startswith("100% lost\n")
