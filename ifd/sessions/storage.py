"""The writes to a storage card, each of which takes effect once or is reported truthfully."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ifd.effort import EFFORT
from ifd.errors import Refused, ReplyLost
from ifd.outcome import Change, Outcome
from ifd.sessions.session import M, Session


class StorageSession(Session[M]):
    """A card whose memory the reader can write, and read back to learn what became of a write."""

    def _commit(
        self, write: Callable[[], object], inspect: Callable[[], Outcome], idempotent: bool = True
    ) -> None:
        """Have a write take effect once. Raises WriteInDoubt, or any other error if it took none.

        A failure proves nothing: the card may have written and lost its power or its reply.
        So `inspect` asks the card before each further try. Only an `idempotent` write is
        repeated while it is in doubt.
        """
        refusals, lost, uncertain = 0, 0, False
        with Change() as change, self._module.patience:
            while refusals < self._write_tries(uncertain) and lost < EFFORT.lost_replies:
                self.activate()
                try:
                    change.send(partial(self._attempt, write))
                    return
                except Refused:
                    refusals += 1
                except ReplyLost:
                    lost += 1
                uncertain = uncertain or lost > 0 or self._refusal_may_be_noise
                if (outcome := inspect()) is Outcome.DONE:
                    return
                # Asking may have left it idle; it must be the same card that took no write.
                with suppress(Refused):
                    self.activate()
                change.outcome = outcome
                if outcome is Outcome.IN_DOUBT and not idempotent:
                    break
            if change.outcome is Outcome.UNPROVED and lost < EFFORT.lost_replies:
                change.outcome = Outcome.NOT_DONE
            raise Refused

    def _write_tries(self, uncertain: bool) -> int:
        return EFFORT.refusals if uncertain else EFFORT.writes + self._module.spare_tries
