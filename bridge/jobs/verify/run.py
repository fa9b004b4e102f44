"""Running the measurements and trials of `ifdbridge verify`, in their order."""

import statistics
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from bridge.jobs.verify import promises, report
from bridge.jobs.verify.air_rate import advise_air_rate
from bridge.jobs.verify.assumptions.catalog import ASSUMPTIONS, MEASUREMENTS
from bridge.jobs.verify.durations import shared_measurements
from bridge.jobs.verify.gain import advise_gain
from bridge.jobs.verify.outcome import Outcome
from bridge.jobs.verify.recorder import Recorder
from bridge.jobs.verify.subject import Subject
from bridge.jobs.verify.writing import WRITES
from bridge.station import Station
from ifd.errors import LinkDown, ReplyLost

_WAIT_FOR_A_CARD = 3.0
"""How many seconds to wait for a card before the trials start."""
_MEASURING_TIME, _MOST_COMMANDS = 1.5, 200
"""The most seconds, and the most commands, that are spent on timing the line to the module."""


def verify(
    station: Station,
    *,
    may_write: bool = False,
    report_to: Path | None = None,
    progress: Callable[[int, int, str], None] = lambda *_: None,
    ask: Callable[[str], None] | None = None,
    interrupt: Callable[[], None] = lambda: None,
) -> Outcome:
    """Test that a connected RFID module behaves as its driver assumes, and return the results.

    The card is written to only if `may_write` is set. `progress` gets each test's number, the
    number of tests, and the assumption being tested. `ask` shows the user a request, such as to
    remove the card. `interrupt` is called wherever stopping cannot harm the card, and can end the
    testing by raising.
    """
    if report_to:
        report.check_can_write(report_to)
    recorder = Recorder()
    with recorder.listening(), closing(station):
        recorder.section("Finding the module and the card")
        connection = station.connect()
        subject = Subject(station, connection.driver, may_write, ask, interrupt)
        with suppress(LinkDown):  # The trials will say so.
            subject.rest(_WAIT_FOR_A_CARD, lambda: station.reader.session is not None)
        subject.session = station.reader.session
        card = subject.session.card if subject.session else None
        recorder.section("Timing")
        line = _measure(subject)
        recorder.section("Gain")
        gain = air_rate = ""
        with suppress(LinkDown):
            gain = advise_gain(subject)
            recorder.section("Air rate")
            air_rate = advise_air_rate(subject)
        assumed = ASSUMPTIONS.get(connection.name, ())
        trials = [promises.CARD_IS_FOUND, *assumed, *promises.PROMISES, *WRITES]
        measurements = [
            *shared_measurements(connection.driver),
            *MEASUREMENTS.get(connection.name, ()),
        ]
        numbers, total = count(1), len(trials) + len(measurements) + 1

        def begin(title: str) -> None:
            interrupt()
            progress(next(numbers), total, title)
            recorder.section(title)

        findings, durations = [], []
        for trial in trials:
            begin(trial.claim)
            findings.append(trial.run(subject))
        for measurement in measurements:
            begin(f"{measurement.what} is timed.")
            durations.append(measurement.run(subject))
        # This comes last, so that nothing is written while the user's hand is on the card.
        begin(promises.CARD_MOVES.claim)
        findings.append(promises.CARD_MOVES.run(subject))
        module = f"{connection.driver.title} on {connection.driver.wire.name} {connection.pace}"
        recorder.section("Leaving")
    outcome = Outcome(module, card, tuple(findings), line, gain, air_rate, tuple(durations))
    if report_to:
        report.write_report(report_to, outcome, recorder.lines)
    return outcome


def _measure(subject: Subject) -> str:
    """Ping the RFID module repeatedly, and describe the median round trip and the frames lost."""
    clock, lost = subject.station.clock, 0
    times: list[float] = []
    end = clock.now() + _MEASURING_TIME
    with suppress(LinkDown):
        while clock.now() < end and len(times) + lost < _MOST_COMMANDS:
            start, recoveries = clock.now(), subject.driver.link.faults
            with suppress(ReplyLost):
                subject.driver.ping()
            if subject.driver.link.faults == recoveries:
                times.append(clock.now() - start)
            else:
                lost += 1
    if not times:
        return "no command was answered"
    total = len(times) + lost
    return (
        f"a command takes {1000 * statistics.median(times):.1f} ms; "
        f"{lost} of {total} lost a frame ({lost / total:.1%})"
    )
