"""One measurement of `ifdbridge verify`: a duration that a driver guesses, and its real value."""

from collections.abc import Callable
from dataclasses import dataclass

from bridge.jobs.verify.subject import Needs, Subject
from ifd.effort import retry
from ifd.errors import ReaderError


@dataclass(frozen=True, slots=True)
class Duration:
    """How long one step took on a real RFID module, beside the driver's guess, both in seconds."""

    what: str
    guess: float | None
    seconds: float | None
    """The measured seconds, or None if the step could not be timed."""
    detail: str = ""
    """A sentence that says why the step could not be timed."""

    def __str__(self) -> str:
        measured = "" if self.seconds is None else f": {_in_milliseconds(self.seconds)}"
        guessed = "" if self.guess is None else f" (the driver's guess: {1000 * self.guess:g} ms)"
        return f"{self.what}{measured}{guessed}."


@dataclass(frozen=True, slots=True)
class Measurement:
    """A step whose duration an RFID module's driver has to guess, with a function that times it."""

    what: str
    """The step, as a phrase with no full stop, such as "Switching the field on"."""
    guess: float | None
    """The seconds that the driver allows for the step, or None if it depends on no guess."""
    measure: Callable[[Subject], float]
    """The function that returns the step's seconds. It raises Needs if it cannot time it safely.

    It is called again if a reply is lost, so it must be safe to repeat.
    """

    def run(self, subject: Subject) -> Duration:
        """Time this step on the RFID module, and then restart the module's driver."""
        try:
            return Duration(self.what, self.guess, retry(lambda: self.measure(subject)))
        except Needs as lack:
            return Duration(self.what, self.guess, None, f"It takes {lack}.")
        except ReaderError as error:
            cause = f"{type(error).__name__}: {error}".removesuffix(": ")
            return Duration(self.what, self.guess, None, f"It failed with {cause}.")
        finally:
            subject.tidy()


def _in_milliseconds(seconds: float) -> str:
    """Format a time in seconds as milliseconds, with a second decimal below 1 ms."""
    return f"{1000 * seconds:.{2 if seconds < 0.001 else 1}f} ms"
