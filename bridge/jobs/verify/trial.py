"""One thing to try, and what came of it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from bridge.jobs.verify.subject import Needs, Subject
from ifd.effort import retry
from ifd.errors import CardGone, ReaderError


class Verdict(StrEnum):
    HOLDS = "holds"
    DIFFERS = "differs"
    NOT_TRIED = "not tried"


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Verdict
    claim: str
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Trial:
    claim: str
    check: Callable[[Subject], bool]
    """Raises Needs where this card cannot show it."""
    repeatable: bool = True

    def run(self, subject: Subject) -> Finding:
        """One lost frame on the air must not count against a module, so it has three tries."""
        detail = ""
        for _ in range(3 if self.repeatable else 1):
            try:
                if self._attempt(subject):
                    return Finding(Verdict.HOLDS, self.claim)
            except Needs as lack:
                return Finding(Verdict.NOT_TRIED, self.claim, f"It takes {lack}.")
            except CardGone:
                detail = "The card no longer answered."
            except ReaderError as error:
                detail = f"{type(error).__name__}: {error}".removesuffix(": ") + "."
        return Finding(Verdict.DIFFERS, self.claim, detail)

    def _attempt(self, subject: Subject) -> bool:
        try:
            return retry(lambda: self.check(subject)) if self.repeatable else self.check(subject)
        finally:
            subject.tidy()
