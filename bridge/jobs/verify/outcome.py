"""The results of `ifdbridge verify`, and their text."""

from dataclasses import dataclass

from atr.card import Card
from bridge.jobs.verify.measurement import Duration
from bridge.jobs.verify.trial import Finding, Verdict


@dataclass(frozen=True, slots=True)
class Outcome:
    """The results of `ifdbridge verify` for one RFID module: test verdicts and measurements."""

    module: str
    card: Card | None
    findings: tuple[Finding, ...]
    line: str
    """A description of the line to the module: the time of a command, and the share of lost frames.
    """
    gain: str = ""
    air_rate: str = ""
    durations: tuple[Duration, ...] = ()

    @property
    def differs(self) -> bool:
        """Whether any test found that the RFID module does not behave as ifdbridge's driver
        expects.
        """
        return any(each.verdict is Verdict.DIFFERS for each in self.findings)

    def lines(self) -> list[str]:
        """Return the results of `ifdbridge verify` as lines of text for the user."""
        rows = [
            f"Module     {self.module}",
            f"Card       {self.card.kind if self.card else 'none'}",
        ]
        if self.gain:
            rows.append(f"Gain       {self.gain}")
        if self.air_rate:
            rows.append(f"Air rate   {self.air_rate}")
        rows += [f"Line       {self.line}", ""]
        for each in self.findings:
            rows.append(f"{each.verdict:10} {each.claim}")
            if each.detail:
                rows.append(f"{'':10} {each.detail}")
        if self.durations:
            rows.append("")
        for duration in self.durations:
            rows.append(f"{'not timed' if duration.seconds is None else 'timed':10} {duration}")
            if duration.detail:
                rows.append(f"{'':10} {duration.detail}")
        return rows
