"""The report of `doctor --json`: whether each reader can see a card."""

from dataclasses import asdict, fields
from enum import IntEnum

from bridge.health import Health, State
from bridge.system.chain_checks import Answers, check_chains
from bridge.system.configured import Entry, configured_readers
from bridge.system.finding import Level
from bridge.system.pcscd_checks import check_entry

FORMAT = 1
_UNREACHABLE, _UNKNOWN = "unreachable", "unknown"


class Verdict(IntEnum):
    """The exit status of `doctor --json`, which says whether every reader is able to see a card.

    Status 2 is left out, because it stands for a mistyped command line.
    """

    CAN_SEE = 0
    CANNOT_SEE = 1
    UNKNOWN = 3


def survey() -> tuple[dict[str, object], Verdict]:
    """Check each reader that uses ifdbridge's IFD handler, for `ifdbridge doctor --json`.

    Returns the data to print as JSON, and the exit status.
    """
    configured, unreadable = configured_readers()
    readers = [_report(entry) for entry in configured if entry.socket]
    states = {reader["state"] for reader in readers}
    if unreadable:
        states.add(_UNKNOWN)
    if not states or states - {State.READY, State.CARD, _UNKNOWN}:
        verdict = Verdict.CANNOT_SEE
    elif _UNKNOWN in states:
        verdict = Verdict.UNKNOWN
    else:
        verdict = Verdict.CAN_SEE
    return {"format": FORMAT, "readers": readers}, verdict


def _report(entry: Entry) -> dict[str, object]:
    """Return one reader's name, state and counters, as `ifdbridge doctor --json` prints them."""
    answers: Answers = {}
    findings = list(check_chains([entry], answers))
    if entry not in answers:
        findings += check_entry(entry)
    health = answers.get(entry)
    report: dict[str, object] = {"name": entry.name}
    report |= asdict(health) if health else {field.name: None for field in fields(Health)}
    if health and not health.state.can_see:
        return report
    # What the bridge sees is of no use unless it reaches the programs.
    if problem := next((each for each in findings if each.level is Level.PROBLEM), None):
        state = State.NO_MODULE if problem.topic == "module" else _UNREACHABLE
        return report | {"state": state, "cause": problem.text}
    if health is None:
        doubts = (each.text for each in findings if each.level is Level.UNKNOWN)
        return report | {"state": _UNKNOWN, "cause": next(doubts, "")}
    return report
