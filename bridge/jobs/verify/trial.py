"""One trial of `ifdbridge verify`: a claim about a module, its check, and its verdict."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from bridge.jobs.verify.subject import Needs, Subject
from ifd.effort import retry
from ifd.errors import CardGone, ReaderError


class Verdict(StrEnum):
    """The outcome of testing an assumption about an RFID module: true, false, or not testable."""

    HOLDS = "holds"
    DIFFERS = "differs"
    NOT_TRIED = "not tried"


@dataclass(frozen=True, slots=True)
class Finding:
    """The result of testing one assumption about an RFID module's behaviour, with any reason."""

    verdict: Verdict
    claim: str
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Trial:
    """An assumption about how an RFID module behaves, with the function that tests it."""

    claim: str
    check: Callable[[Subject], bool]
    """The function that returns whether the claim holds. It raises Needs if it cannot be tested."""
    repeatable: bool = True
    """Whether the check may be run again after a failure. One that writes to the card may not."""

    def run(self, subject: Subject) -> Finding:
        """Test this assumption about an RFID module's behaviour, and return the verdict.

        A repeatable check gets three tries, so that one frame lost on the air does not fail a
        module.
        """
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
