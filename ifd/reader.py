"""The reader: APDUs in, answers out. Every failure becomes a status word here."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from ifd import errors, secrecy
from ifd.apdu import READER_CLASS, Command, Rejected, Response, Status, parse
from ifd.clock import Clock
from ifd.commands.card import HANDLERS, CardCommands
from ifd.keys import KeySlots
from ifd.module import Module
from ifd.sessions.session import Session
from ifd.settings import Settings
from ifd.slot import Slot

trace = logging.getLogger("ifdbridge.trace.apdu")

_LOAD_KEY, _OLD_AUTHENTICATE = 0x82, 0x88
_STATUS_OF: dict[type[errors.ReaderError], Status] = {
    errors.Refused: Status.NOT_DONE,
    errors.CardGone: Status.NOT_DONE,
    errors.LinkDown: Status.NOT_DONE,
    errors.WriteInDoubt: Status.MEMORY_FAILURE,
    errors.ReplyLost: Status.NO_DIAGNOSIS,
    errors.ExchangeInDoubt: Status.NO_DIAGNOSIS,
    errors.WrongLength: Status.WRONG_LENGTH,
    errors.BadData: Status.WRONG_DATA,
    errors.Unsupported: Status.NOT_SUPPORTED,
    errors.NoSuchBlock: Status.NOT_FOUND,
}


@dataclass(frozen=True, slots=True)
class Answer:
    data: bytes
    failure: type[errors.ReaderError] | None = None
    """What the status word stands for, for a transport that can fail a call instead."""


class Reader:
    """Outlives its module's connection, so that loaded keys survive a replugged cable."""

    def __init__(self, clock: Clock, settings: Settings) -> None:
        self.slot: Slot | None = None
        self.link_failure: errors.LinkDown | None = None
        """Why the reader let go of its module."""
        self._clock = clock
        self._settings = settings
        self._keys = KeySlots()

    def attach(self, module: Module) -> None:
        self.slot, self.link_failure = Slot(module, self._clock, self._settings), None

    @property
    def session(self) -> Session | None:
        """The card on the antenna. Announce it, keep it, and pass it to `transmit`."""
        return self.slot.session if self.slot else None

    @property
    def due(self) -> float:
        """When `tick` has work to do."""
        return self.slot.due if self.slot else math.inf

    def tick(self) -> None:
        self._with_slot(Slot.tick)

    def look(self) -> Session | None:
        """The card that is on the antenna right now."""
        self._with_slot(Slot.look)
        return self.session

    def transmit(self, session: Session, apdu: bytes) -> Answer:
        if tracing := trace.isEnabledFor(logging.DEBUG):
            trace.debug("> %s", secrecy.show_command(apdu))
        answer = self._answer(lambda: self._dispatch(session, apdu))
        if tracing:
            trace.debug("< %s", secrecy.show_response(apdu, answer.data, session.card))
        return answer

    def _dispatch(self, session: Session, apdu: bytes) -> Response:
        if session.gone:
            raise errors.CardGone
        command = _parse_pseudo(apdu)
        if command.cla != READER_CLASS:
            raise Rejected(Status.CLASS_NOT_SUPPORTED)
        if command.ins == _LOAD_KEY:
            return self._load_key(command)
        if command.ins not in HANDLERS:
            raise errors.Unsupported
        return HANDLERS[command.ins](CardCommands(session, self._keys), command)

    def _load_key(self, command: Command) -> Response:
        """FF 82. OMNIKEY programs send P1 20."""
        if command.p1 not in (0x00, 0x20):
            raise Rejected(Status.WRONG_PARAMETERS)
        self._keys.load(command.p2, command.data)
        return Response()

    def _answer(self, handle: Callable[[], Response]) -> Answer:
        try:
            return Answer(bytes(handle()))
        except Rejected as error:
            return Answer(error.status.to_bytes(2), Rejected)
        except errors.ReaderError as error:
            self._let_go_if_down(error)
            return Answer(_STATUS_OF[type(error)].to_bytes(2), type(error))

    def _with_slot(self, step: Callable[[Slot], object]) -> None:
        try:
            if self.slot:
                step(self.slot)
        except errors.LinkDown as error:
            self._let_go_if_down(error)

    def _let_go_if_down(self, error: BaseException | None) -> None:
        while error is not None and not isinstance(error, errors.LinkDown):
            error = error.__cause__
        if error is not None and self.slot is not None:
            self.slot.drop()
            self.slot, self.link_failure = None, error


def _parse_pseudo(apdu: bytes) -> Command:
    if len(apdu) == 6 and apdu[1] == _OLD_AUTHENTICATE:
        # It has no Lc, so it is no ISO APDU.
        return Command(apdu[0], apdu[1], apdu[2], apdu[3], data=apdu[4:])
    return parse(apdu)
