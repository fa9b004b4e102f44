"""All that `verify` has found."""

from dataclasses import dataclass

from atr.card import Card
from bridge.jobs.verify.trial import Finding, Verdict


@dataclass(frozen=True, slots=True)
class Outcome:
    module: str
    card: Card | None
    findings: tuple[Finding, ...]
    line: str
    """The time of a command, and the share of lost frames."""
    gain: str = ""
    air_rate: str = ""

    @property
    def differs(self) -> bool:
        return any(each.verdict is Verdict.DIFFERS for each in self.findings)

    def lines(self) -> list[str]:
        rows = [
            f"Module     {self.module}",
            f"Card       {self.card.kind if self.card else 'none'}",
        ]
        rows += [f"Gain       {self.gain}"] if self.gain else []
        rows += [f"Air rate   {self.air_rate}"] if self.air_rate else []
        rows += [f"Line       {self.line}", ""]
        for each in self.findings:
            rows.append(f"{each.verdict:10} {each.claim}")
            rows += [f"{'':10} {each.detail}"] if each.detail else []
        return rows
