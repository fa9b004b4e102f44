"""The PC/SC reader's public face: APDUs and control codes go in, and answers come out."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ifd import errors, secrecy
from ifd.answers import Answer, answer_for
from ifd.apdu import Response
from ifd.commands.control import ESCAPES, VENDOR, Attribute, Code, Controls
from ifd.commands.dispatch import Dispatcher
from ifd.emulated_pn532 import without_card
from ifd.hexdump import show
from ifd.keys import KeySlots
from ifd.module import Clock, Module
from ifd.sam import SamSession, SamSlot
from ifd.sessions.session import CardSession
from ifd.settings import Counts, Parameters, Settings
from ifd.slot.restrictions import RestrictionMonitor
from ifd.slot.slot import Slot

trace = logging.getLogger("ifdbridge.trace.apdu")

CONTACTLESS, SAM = 0, 1
AnySession = CardSession | SamSession


class Reader:
    """A PC/SC reader that uses an RFID module as its hardware.

    The object outlives its connection to the module, so that loaded keys survive a replugged cable.
    """

    def __init__(self, clock: Clock, settings: Settings) -> None:
        self.settings = settings
        self.link_failure: errors.LinkDown | None = None
        """The failure of the link that made the reader stop using its module, if any."""
        self._clock = clock
        self._keys = KeySlots(settings.dialect.key_at_start)
        self._parameters = Parameters()
        self._dispatcher: Dispatcher | None = None
        self._sam: SamSlot | None = None

    def attach(self, module: Module) -> None:
        """Start using an RFID module as the reader's hardware, until the connection to it fails."""
        self.link_failure = None
        slot = Slot(module, self._clock, self.settings, self._parameters)
        self._dispatcher, self._sam = Dispatcher(slot, self._keys), None
        if self.settings.sam and module.sam:
            self._sam = SamSlot(module.sam, self._clock)

    @property
    def is_attached(self) -> bool:
        return self._dispatcher is not None

    @property
    def blindness(self) -> str:
        """A message on how a program has left the reader unable to detect cards; else empty."""
        return self._dispatcher.restrictions.blindness if self._dispatcher else ""

    @property
    def restriction(self) -> str:
        """A message that a program has switched off the RF field or polling; else empty."""
        return self._dispatcher.restrictions.restriction if self._dispatcher else ""

    @property
    def counts(self) -> Counts:
        """The counts, since start-up, of cards presented and of writes with an unknown result."""
        return self._parameters.counts

    @property
    def slot_count(self) -> int:
        return 2 if self.settings.sam else 1

    @property
    def session(self) -> CardSession | None:
        """The object that tracks the card on the antenna, or None without a card.

        Pass it to `transmit` with each APDU.
        """
        return self._dispatcher.slot.session if self._dispatcher else None

    def session_in(self, slot: int) -> AnySession | None:
        """Return the object that tracks the card that PC/SC is to see in one of the reader's slots.

        The slot is CONTACTLESS or SAM. Returns None if it is empty.
        """
        if slot != CONTACTLESS:
            return self._sam.session if self._sam else None
        kept = self._dispatcher.own_polling.handle if self._dispatcher else None
        return kept or self.session

    @property
    def due(self) -> float:
        """The clock time, in seconds, at which the reader next has background work for `tick`."""
        return min([self._power_down_due, *(each.due for each in self._workers())])

    def tick(self) -> None:
        """Do one short piece of the reader's background work, such as a poll for a card."""
        if self._clock.now() >= self._power_down_due:
            self._finish_power_down()
        elif workers := self._workers():
            with self._detaching_if_down():
                min(workers, key=lambda each: each.due).tick()

    def poll_now(self) -> CardSession | None:
        """Poll for a card or check its presence at once, and return the card on the antenna."""
        with self._detaching_if_down():
            if self._sam and not self._sam.session:
                self._sam.tick()
            if self._dispatcher:
                self._dispatcher.slot.poll_now()
        return self.session

    def power_up(self, session: AnySession) -> None:
        """Reset a card for PC/SC, and switch the RF field back on if a program has left it off."""
        if self._dispatcher and isinstance(session, CardSession):
            if self._dispatcher.direct_use.skips_power_up(session):
                return
            self._finish_power_down()
        with self._detaching_if_down():
            if slot := self._reset(session):
                slot.field.ensure_on()

    def power_down(self, session: AnySession) -> None:
        """Reset a card and cut its power, once no SCARD_SHARE_DIRECT connection is using it."""
        if self._dispatcher and isinstance(session, CardSession):
            must_wait = self._dispatcher.direct_use.postpones_power_down(session)
            if must_wait:
                return
        self._cycle_power(session)

    @property
    def _power_down_due(self) -> float:
        return self._dispatcher.direct_use.due if self._dispatcher else math.inf

    def _finish_power_down(self) -> None:
        """Power a card down, if that was postponed for a SCARD_SHARE_DIRECT connection."""
        if self._dispatcher and (session := self._dispatcher.direct_use.waiting):
            self._cycle_power(session)

    def _cycle_power(self, session: AnySession) -> None:
        """Switch a card's power off for a moment. The RF field comes back for presence checks."""
        with self._detaching_if_down(), suppress(errors.CardGone):
            slot = self._reset(session)
            if slot and slot.session and slot.field.is_on:
                slot.session.cycle_power()

    def _reset(self, session: AnySession) -> Slot | None:
        """Reset a card. For a contactless card, also undo what programs have set up in the reader.

        Returns the object for the reader's contactless slot if the card is in that slot, and
        otherwise None.
        """
        session.reset()
        if self._dispatcher is None or session not in (self.session, self.session_in(CONTACTLESS)):
            return None
        self._dispatcher.reset()
        return self._dispatcher.slot

    def transmit(self, session: AnySession, apdu: bytes) -> Answer:
        """Answer an APDU for the given card. A failure becomes a status word, and is not raised."""

        def handle(dispatcher: Dispatcher) -> Response:
            own_polling = dispatcher.own_polling
            try:
                if not session.gone:
                    return dispatcher.transmit(session, apdu)
                if session is own_polling.handle and dispatcher.allows_outdated(apdu):
                    return dispatcher.escape(apdu)
                raise errors.CardGone
            except errors.CardGone as error:
                if session is own_polling.handle:  # pcscd would take CardGone for a removal.
                    raise errors.Refused from error
                raise

        if isinstance(session, SamSession):
            return self._answer(apdu, handle, is_escape=False)
        # A postponed power-down waits for a direct connection, and an APDU is another program's.
        self._finish_power_down()
        answer = self._answer(apdu, handle, is_escape=False)
        if self._dispatcher:
            self._dispatcher.direct_use.note_apdu()
        return answer

    def escape(self, apdu: bytes) -> Answer:
        """Answer a pseudo-APDU that needs no card, such as a reader command or a key load."""
        return self._answer(apdu, lambda dispatcher: dispatcher.escape(apdu), is_escape=True)

    def control(self, code: int, data: bytes, outdated: bool = False) -> bytes:
        """Answer a program's SCardControl call with its output bytes. Raises ReaderError.

        `outdated` means that the program's card has left without its knowing. Its call must then
        not reach a card that has come since.
        """
        if self._clock.now() >= self._power_down_due:
            self._finish_power_down()
        dispatcher = self._dispatcher
        if outdated and code == Code.CARD_TYPE:
            raise errors.CardGone
        if dispatcher is None or not dispatcher.may_reach_a_card(code, data):
            return self._control(code, data)
        if outdated and not (code in ESCAPES and dispatcher.allows_outdated(data)):
            return self._control_without_card(dispatcher, code, data)
        try:
            return self._control(code, data)
        finally:
            dispatcher.direct_use.note_control()

    def _control_without_card(self, dispatcher: Dispatcher, code: int, data: bytes) -> bytes:
        next_card = self.session.card if self.session else None
        reply = without_card.reply(dispatcher.chip_payload(code, data), next_card)
        if code not in ESCAPES:
            return reply
        return self._answer(data, lambda _: Response(reply), is_escape=True).data

    def _control(self, code: int, data: bytes) -> bytes:
        if code not in ESCAPES:
            try:
                return self._ask(lambda controls: controls.control(code, data))
            finally:
                self._note_command()
        answer = self.escape(data)
        if answer.failure in (errors.ExchangeInDoubt, errors.ReplyLost) or not self._dispatcher:
            raise errors.ExchangeInDoubt
        return answer.data

    def attribute(self, tag: int) -> bytes:
        """Return the value of a reader attribute for SCardGetAttrib. Raises ReaderError."""
        if tag == Attribute.VENDOR_NAME:
            return VENDOR  # Answering without a module tells a missing one from a missing bridge.
        return self._ask(lambda controls: controls.attribute(tag))

    def _ask(self, question: Callable[[Controls], bytes]) -> bytes:
        if self._dispatcher is None:
            raise errors.LinkDown("there is no module")
        try:
            return question(self._dispatcher.controls)
        except errors.ReaderError as error:
            self._note_failure(error)
            raise

    def _answer(
        self, apdu: bytes, handle: Callable[[Dispatcher], Response], is_escape: bool
    ) -> Answer:
        if tracing := trace.isEnabledFor(logging.DEBUG):
            kind = secrecy.certain_kind(self.session)  # The card may leave during the APDU.
            visible = secrecy.visible_in(apdu, kind, self.settings.dialect, is_escape)
            trace.debug("> %s", show(apdu, visible.command))
        try:
            if self._dispatcher is None:
                raise errors.CardGone
            answer = Answer(bytes(handle(self._dispatcher)))
        except errors.ReaderError as error:
            self._note_failure(error)
            answer = answer_for(error, apdu, self.settings.dialect)
        self._note_command()
        if tracing:
            trace.debug("< %s", visible.show_response(answer.data, bool(answer.failure)))
        return answer

    def _note_command(self) -> None:
        if self._dispatcher:
            self._dispatcher.restrictions.note_command()

    def _note_failure(self, error: errors.ReaderError) -> None:
        self.counts.note_failure(error)
        self._detach_if_down(error)

    def _workers(self) -> list[Slot | SamSlot | RestrictionMonitor]:
        return [*self._slots(), self._dispatcher.restrictions] if self._dispatcher else []

    def _slots(self) -> list[Slot | SamSlot]:
        contactless = self._dispatcher.slot if self._dispatcher else None
        return [slot for slot in (contactless, self._sam) if slot]

    @contextmanager
    def _detaching_if_down(self) -> Iterator[None]:
        try:
            yield
        except errors.LinkDown as error:
            self._detach_if_down(error)

    def _detach_if_down(self, error: errors.ReaderError) -> None:
        if failure := errors.link_failure_behind(error):
            for slot in self._slots():
                if slot.session:
                    slot.session.end()
            self._dispatcher, self._sam, self.link_failure = None, None, failure
