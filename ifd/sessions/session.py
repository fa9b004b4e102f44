"""One card's stay on the antenna.

                 refusal, reset
        AWAKE  ------------------>  IDLE
               <------------------   |
               woken, the same UID   | another UID, or none
                                     v
                                    GONE

Whoever announces a card to an application keeps its session, and sends commands through it.
GONE is final, so nothing meant for one card can reach the next. The only way from IDLE to a
card command leads through `_wake`, which compares the UID first.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from atr.build import atr_of
from atr.card import Card
from ifd.apdu import Rejected, Status
from ifd.clock import Clock
from ifd.errors import CardGone, LinkDown, Refused, ReplyLost, Unsupported, WriteInDoubt
from ifd.module import Module
from ifd.settings import Settings

T = TypeVar("T")

MAX_LOST_REPLIES = 12
"""In one step. A line that loses more is as good as down."""


def insist(step: Callable[[], T]) -> T:
    """Repeat a step that may be repeated, until its reply arrives."""
    for _ in range(MAX_LOST_REPLIES):
        with suppress(ReplyLost):
            return step()
    raise LinkDown("the line loses too many frames")


class Session:
    """As it stands, serves a card of which only the UID is understood."""

    def __init__(self, card: Card, module: Module, clock: Clock, settings: Settings) -> None:
        self.card = card
        self.atr = atr_of(card)
        self.gone = False
        self.last_contact = clock.now()
        self._module = module
        self._clock = clock
        self._settings = settings
        self._awake = True
        self._used = False
        self._uid = card.uid
        self._field_resets = module.field_resets

    def reset(self) -> None:
        """End whatever the application had built up on the card."""
        self._awake = self._awake and not self._used
        self._forget()

    def disturb(self) -> None:
        """Note that the card has lost its state, and that another may be active instead."""
        self._awake = False
        self._forget()

    def make_ready(self) -> None:
        """Wake the card if it is idle, and give it its state back."""

        def wake_and_restore() -> None:
            self._wake()
            self._awake = False
            self._restore()
            self._awake = True

        if self.gone:
            raise CardGone
        if not self._awake:
            insist(wake_and_restore)

    def reactivate(self) -> None:
        self.disturb()
        self.make_ready()

    def lend(self, disturbed: bool) -> None:
        """Note that an application drives the module itself."""
        if disturbed:
            self.disturb()
        else:
            self._used = self._awake

    def is_among(self, listing: bytes) -> bool:
        """Whether a module's description of what it has activated names this card."""
        return self._uid in listing

    def next_watch(self, interval: float) -> float:
        return self.last_contact + interval

    def watch(self) -> None:
        """Raise CardGone if the card has left, without disturbing one that has not."""
        self._look()
        self.last_contact = self._clock.now()

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        """An APDU that is not of the reader's class."""
        raise Rejected(Status.CLASS_NOT_SUPPORTED)

    def tag_frame(self, frame: bytes, timeout: float) -> bytes:
        raise Unsupported

    def read(self, block: int, length: int) -> bytes:
        raise Unsupported

    def write(self, block: int, data: bytes) -> None:
        raise Unsupported

    def drop_read_ahead(self) -> None:
        """Called before every command but a read."""

    def _forget(self) -> None:
        self._used = False

    def _look(self) -> None:
        if self._used:
            # A refusal comes only after the card has been woken and its UID compared.
            with suppress(Refused):
                self._persist(self._touch)
        else:
            self._wake()

    def _touch(self) -> None:
        """Ask the card something that leaves its state alone."""
        self._wake()

    def _restore(self) -> None:
        """Give a woken card back the state that the application left it in."""

    def _wake(self) -> None:
        self._awake = False
        uid = insist(lambda: self._module.wake(self.card))
        if uid is None or not self._is_ours(uid):
            self.gone = True
            raise CardGone
        self._uid, self._field_resets = uid, self._module.field_resets
        self._awake = True

    def _is_ours(self, uid: bytes) -> bool:
        if self.card.has_random_uid and self._module.field_resets != self._field_resets:
            return len(uid) == 4 and uid[0] == self._uid[0]
        return uid == self._uid

    def _once(self, action: Callable[[], T]) -> T:
        self.make_ready()
        self._used = True
        try:
            result = action()
        except Refused:
            self._awake = False
            raise
        self.last_contact = self._clock.now()
        return result

    def _persist(self, action: Callable[[], T]) -> T:
        """Carry out an action that may be repeated.

        A card that dropped to idle unseen also refuses, so only one just woken is believed.
        """
        if self._awake:
            with suppress(Refused):
                return insist(lambda: self._once(action))
        return insist(lambda: self._once(action))

    def _commit(self, write: Callable[[], object], has_landed: Callable[[bool], bool]) -> None:
        """Have a write take effect once, or raise.

        A failure proves nothing: the card may have written and lost its power or its reply.
        So `has_landed` asks the card before each further try. It is told if a reply was lost.
        """
        refusals = lost = 0
        while refusals < 2:
            self.make_ready()
            with in_doubt_if_interrupted():
                try:
                    self._once(write)
                    return
                except Refused:
                    refusals += 1
                except ReplyLost:
                    lost += 1
                if has_landed(lost > 0):
                    return
                # Asking may have left it idle; it must be the same card that took no write.
                with suppress(Refused):
                    self.make_ready()
            if lost == MAX_LOST_REPLIES:
                break
        raise Refused


@contextmanager
def in_doubt_if_interrupted() -> Iterator[None]:
    try:
        yield
    except (CardGone, LinkDown, Refused) as cause:
        raise WriteInDoubt from cause
