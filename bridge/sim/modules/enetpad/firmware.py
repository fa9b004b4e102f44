"""This file simulates the RS232 eNetPad, whose own firmware drives a PN53x and uses its framing.

Section numbers refer to the eNetPad's manual.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from functools import partial

from bridge.modules.framing import pn53x
from bridge.sim.cards import value_block
from bridge.sim.cards.card import CardError, Garbled, Nak, NoAnswer
from bridge.sim.cards.classic import AUTH_A, AUTH_B, DECREMENT, INCREMENT, TRANSFER
from bridge.sim.cards.iso_dep import SAK_ISO_DEP
from bridge.sim.cards.ntag_i2c import SECTOR_SELECT
from bridge.sim.cards.type_a import CASCADE_TAG
from bridge.sim.cards.type_b import WUPB
from bridge.sim.modules.field import Collision
from bridge.sim.modules.front_end import NotAValueBlock
from bridge.sim.modules.module import Answer, Command, CommandFailed, SimModule, require
from bridge.sim.modules.pn53x_status import Status, status_of_noise
from bridge.sim.modules.search import Search
from bridge.wire.message import FrameError, Reply, Request

_SET_BAUD, _READ_VALUE, _EXCHANGE = 0x28, 0xE4, 0xEC
_POLL_A, _POLL_FELICA, _POLL_B, _POLL_ISO_DEP = 0xD2, 0xDA, 0xDC, 0xDE
# This FeliCa polling frame addresses any system, and asks for the system code.
_FELICA_POLLING = bytes.fromhex("06 00 FF FF 01 00")
# The baud rates, in the order of their codes (7.5).
_BAUD_RATES = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 1288000)
_BAUD_REFUSED = 0x23
_DEFAULT_POLLING_SECONDS = 15
# The seconds that one try to find a card takes if it fails. This is a guess.
_TRY_TIME = 0.005
# No try is shorter than these seconds, which a REQA and the time for its answer take on the air.
_SHORTEST_TRY = 0.0002
# The seconds to wait for a silent card. This is a guess: a PN53x's time-out after power-up.
_TIMEOUT = 0.0512


class Result(IntEnum):
    """This enumeration lists the eNetPad reader's command result codes (manual, 7.4)."""

    READ_FAILED = 2
    WRITE_FAILED = 7
    NOT_A_VALUE_BLOCK = 15
    NO_TAG = 31
    AUTHENTICATION_FAILED = 33
    DESELECT_FAILED = 34


class Target(Enum):
    """This is the kind of card that the simulated eNetPad's reader chip believes it has
    activated.
    """

    TYPE_A = auto()
    ISO_DEP = auto()
    FELICA = auto()


@dataclass
class _Poll:
    """This records a simulated eNetPad's command that polls for a card until the time
    `deadline`.
    """

    command: int
    select: Callable[[], bytes]
    deadline: float
    arrivals: int


def _listing(descriptions: list[bytes]) -> bytes:
    """Return a PN53x's list of cards: their count (NbTg), then each number (Tg) and description."""
    targets = (bytes([number]) + each for number, each in enumerate(descriptions, 1))
    return bytes([len(descriptions)]) + b"".join(targets)


class ENetPad(SimModule):
    """This class simulates the eNetPad serial card reader, with options where its manual is
    unclear.

    With `acks`, an ACK frame precedes each reply. `e4_reply` is the code that answers Read Value.
    With `cascade_tag`, a seven-byte UID is reported as eight bytes, with 88 first (manual, 5.1).
    With `lists_two`, the polls DC and DE go on to a second card, and list both (7.3.2 and 7.3.3).

    Two options are guesses, and default to what a PN532 does. With `wakes_halted`, the command D0
    and the polls send WUPA or WUPB. With `raw_exchange`, the command EC passes a bare 60, an NTAG's
    GET_VERSION, to the card, and does not take it for a truncated authentication.
    """

    failure = 0xFF
    has_unknown_pauses = True
    max_reply = pn53x.MAX_PAYLOAD - 4

    def __init__(
        self,
        *,
        acks: bool = True,
        e4_reply: int = 0xE5,
        wakes_halted: bool = False,
        raw_exchange: bool = False,
        cascade_tag: bool = False,
        lists_two: bool = False,
    ) -> None:
        if e4_reply not in (0xE3, 0xE5):
            raise ValueError(f"e4_reply is 0xE5 or 0xE3, not {e4_reply!r}")
        super().__init__(9600, pn53x.Splitter())
        self.field.guessed_timeout = _TIMEOUT
        self.acks = acks
        self.e4_reply = e4_reply
        self.wakes_halted = wakes_halted
        self.raw_exchange = raw_exchange
        self.cascade_tag = cascade_tag
        self.lists_two = lists_two
        # The UID or PUPI of each smart card in the last listing, by its target number (Tg).
        self._listed: dict[int, bytes] = {}
        self._active_number = 1
        self._target: Target | None = None
        self._waiting: _Poll | None = None
        # The seconds for which the current command has searched for a card.
        self._searched = 0.0
        air = self.type_a
        # The manual describes the type A commands in 7.2, and the other polls and EC in 7.3.
        self.commands = {
            _SET_BAUD: Command({1}, self._set_baud),
            0xD0: Command({0}, self._try_once, Result.NO_TAG),
            0xD4: Command({8}, self._authenticate_classic, Result.AUTHENTICATION_FAILED),
            0xD6: Command({0}, self._halt, Result.DESELECT_FAILED),
            0xD8: Command({0}, self._switch_off),
            0xE0: Command({1}, lambda data: air.read(data[0]), Result.READ_FAILED),
            0xE2: Command({17}, lambda data: air.write(data[0], data[1:]), Result.WRITE_FAILED),
            _READ_VALUE: Command({1}, lambda data: self._value(data[0])[:4], Result.READ_FAILED),
            0xE6: Command({5}, self._write_value, Result.WRITE_FAILED),
            0xE8: Command({6}, self._adjust_value, Result.WRITE_FAILED),
            0xEA: Command({5}, lambda data: air.write_page(data[0], data[1:]), Result.WRITE_FAILED),
            _EXCHANGE: Command(range(2, 265), self._exchange),
        }
        for code, select in (
            (_POLL_A, self._select),
            (_POLL_FELICA, self._select_felica),
            (_POLL_B, self._select_b),
            (_POLL_ISO_DEP, self._select_iso_dep),
        ):
            self.commands[code] = Command({1}, partial(self._poll, code, select), Result.NO_TAG)

    def restart(self) -> None:
        super().restart()
        self._target = self._waiting = None

    @property
    def searching(self) -> bool:
        return self._waiting is not None

    @property
    def _try_time(self) -> float:
        """Return the seconds that the simulated eNetPad takes for a try that finds no card."""
        return max(self.pace.of_guess(_TRY_TIME), _SHORTEST_TRY)

    def resume(self) -> Answer | None:
        poll = self._waiting
        if poll is None or self.field.now >= poll.deadline:
            self._waiting = None
        elif poll.arrivals != self.field.arrivals and (found := self._search(poll)):
            reply = self._encode(Reply(poll.command, 0, found[: self.max_reply]))
            return Answer(reply, delay=self._searched, aborts=True)
        return None

    def answer(self, frame: bytes) -> Answer | None:
        try:
            payload = pn53x.unwrap(frame)
        except FrameError:
            return None
        if len(payload) < 2 or payload[0] != pn53x.TO_MODULE:
            return None
        request, self._waiting = Request(payload[1], payload[2:]), None
        self._searched = 0.0
        if pn53x.is_extended(frame) == (request.command == _EXCHANGE):
            reply = self._execute(request)
        else:
            self.requests.append(request)
            reply = Reply(request.command, self.failure)
        failure = self._encode(self._card_failure(request.command))
        answer = self._after_waiting(self._encode(reply), failure, pn53x.ACK if self.acks else b"")
        return replace(answer, delay=answer.delay + self._searched)

    def _card_failure(self, code: int) -> Reply:
        """Return the eNetPad's reply to the command `code` when the card leaves before it has
        answered.
        """
        if code == _EXCHANGE:
            return Reply(code, 0, bytes([Status.TIMEOUT]))
        command = self.commands.get(code)
        if command and command.card_failure:
            return Reply(code, command.card_failure)
        return Reply(code, self.failure)

    def _encode(self, reply: Reply) -> bytes:
        code = self.e4_reply if reply.command == _READ_VALUE else (reply.command + 1) & 0xFF
        if reply.command == _SET_BAUD:
            result = bytes([_BAUD_REFUSED if reply.status else 0])
        else:
            result = reply.status.to_bytes(2, "little")
        payload = bytes([pn53x.TO_HOST, code]) + result + reply.data
        return pn53x.wrap(payload, extended=reply.command == _EXCHANGE)

    def _set_baud(self, data: bytes) -> None:
        require(data[0] < len(_BAUD_RATES))
        self.baud = _BAUD_RATES[data[0]]

    def _start_search(self, family: str) -> None:
        self.field.drive(True)
        self.field.family = family
        self.field.rates = (1, 1) if family == "felica" else (0, 0)
        self._target, self.type_a.uid = None, b""
        self._listed, self._active_number = {}, 1

    def _select(self) -> bytes:
        self._start_search("a")
        found = self._activate_a(wake=self.wakes_halted)
        self._target = Target.TYPE_A
        return found

    def _activate_a(self, *, wake: bool) -> bytes:
        atqa, sak = self.type_a.activate(wake=wake)
        uid = self.type_a.uid
        if self.cascade_tag and len(uid) == 7:
            uid = bytes([CASCADE_TAG]) + uid
        return atqa[::-1] + bytes([sak, len(uid)]) + uid

    def _try_once(self, _: bytes) -> bytes:
        """Try once to select a type A card, for the eNetPad's Select Single Tag command.

        See its manual, 7.2.1. A failure takes as long as one card search by a PN53x reader chip
        (InListPassiveTarget), and not the time-out that other commands have for a silent card.
        """
        start = self.field.now
        try:
            return self._select()
        except CardError:
            self.field.occupy(max(0.0, start + self._try_time - self.field.now))
            raise CommandFailed(Result.NO_TAG) from None

    def _select_iso_dep(self) -> bytes:
        """Activate a type A smart card up to its ATS, for the eNetPad's TCL poll (its manual,
        7.3.3).
        """
        found = self._select()
        self._target = None
        if not found[2] & SAK_ISO_DEP:
            # The next request drops the card that the poll has passed over. It also wakes any
            # that lost to it, and one of those gets its turn.
            found = self._select()
            self._target = None
        if not found[2] & SAK_ISO_DEP:
            raise NoAnswer
        return self._list(self.type_a.uid, found + self.iso_dep.rats(), self._next_smart_card_a)

    def _next_smart_card_a(self) -> tuple[bytes, bytes]:
        found = self._activate_a(wake=False)
        if not found[2] & SAK_ISO_DEP:
            self.type_a.halt()
            raise NoAnswer
        return self.type_a.uid, found + self.iso_dep.rats()

    def _select_b(self) -> bytes:
        self._start_search("b")
        return self._list(*self._activate_b(self.wakes_halted), partial(self._activate_b, False))

    def _activate_b(self, wake: bool) -> tuple[bytes, bytes]:
        atqb, answer = self.iso_dep.activate_b(wake=wake, slots=True)
        return atqb[1:5], atqb + bytes([len(answer)]) + answer

    def _list(
        self, uid: bytes, first: bytes, find_next: Callable[[], tuple[bytes, bytes]]
    ) -> bytes:
        """Return the eNetPad's listing of the smart card just activated, and of any second one.

        `first` is that card's description, and `find_next` gives the next card's UID and
        description. As a guess, the first card is deselected for that, so only one is ever active.
        """
        self._listed, descriptions = {1: uid}, [first]
        if self.lists_two:
            self.iso_dep.deselect()
            try:
                self._listed[2], second = find_next()
            except CardError:
                self._reactivate(1)
            else:
                self._active_number = 2
                descriptions.append(second)
        self._target = Target.ISO_DEP
        return _listing(descriptions)

    def _reactivate(self, number: int) -> None:
        """Activate the deselected smart card that the eNetPad has listed under a target number."""
        if self.field.family == "a":
            self.type_a.request(wake=True)
            self.type_a.select(self._listed[number])
            self.iso_dep.rats()
        else:
            with suppress(Collision):
                self.field.transceive("b", WUPB)
            self.iso_dep.attrib(self._listed[number])
        self._active_number = number

    def _select_felica(self) -> bytes:
        self._start_search("felica")
        answer = self.field.transceive("felica", _FELICA_POLLING)
        self._target = Target.FELICA
        return _listing([answer])

    def _poll(self, command: int, select: Callable[[], bytes], data: bytes) -> bytes:
        """Make the simulated eNetPad reader poll for a card, and return the card's description.

        The first byte of `data` is the time limit in seconds, or 0 for the default. Raises
        CommandFailed if no card is in the field yet.
        """
        seconds = data[0] or _DEFAULT_POLLING_SECONDS
        if found := self._search(_Poll(command, select, self.field.now + seconds, 0)):
            return found
        self._searched = seconds
        raise CommandFailed(Result.NO_TAG)

    def _search(self, poll: _Poll) -> bytes | None:
        def attempt() -> bytes | None:
            with suppress(CardError):
                return poll.select()
            return None

        tries = math.ceil((poll.deadline - self.field.now) / self._try_time)
        search = Search(self.field, attempt, tries, self._try_time)
        search.advance(poll.deadline)
        found, self._searched = search.found, search.elapsed
        poll.arrivals = self.field.arrivals
        self._waiting = None if found else poll
        return found

    def _halt(self, _: bytes) -> None:
        require(self._target, Result.DESELECT_FAILED)
        if self._target is Target.ISO_DEP:
            self._target = None
            self.iso_dep.deselect()
        else:
            self.type_a.halt()

    def _switch_off(self, _: bytes) -> None:
        self.field.drive(False)
        self._target, self.type_a.uid = None, b""

    def _value(self, block: int) -> bytes:
        try:
            return self.type_a.read_value_block(block)
        except NotAValueBlock:
            raise CommandFailed(Result.NOT_A_VALUE_BLOCK) from None

    def _write_value(self, data: bytes) -> None:
        address = self._value(data[0])[value_block.ADDRESS]
        self.type_a.write(data[0], value_block.encode(data[1:], address))

    def _adjust_value(self, data: bytes) -> None:
        require(data[0] in (DECREMENT, INCREMENT))
        self.type_a.change_value(data[0], data[1], data[2:])

    def _exchange(self, data: bytes) -> bytes:
        """Pass a frame to the active card, for the eNetPad's Data Exchange command (its manual,
        7.3.4).

        Returns the PN53x chip's status byte, and then the card's answer. A card's failure shows
        only in that byte: the command's own result code is still 0.
        """
        chaining, target, frame = data[0], data[1], data[2:]
        require(chaining in (0, 1))
        if self._target is None or (target not in (1, *self._listed) and not chaining):
            return bytes([Status.WRONG_CONTEXT])
        mifare = self._target is Target.TYPE_A
        authenticating = mifare and bool(frame) and frame[0] in (AUTH_A, AUTH_B)
        if authenticating and not self.raw_exchange:
            frame = frame.ljust(12, b"\0")
        if mifare and len(frame) == 6 and frame[0] == TRANSFER:
            frame = frame[:2]
        if mifare and frame[:-1] == SECTOR_SELECT:
            # The chip does not split this into the two packets, so the tag gets nonsense.
            frame = b""
        try:
            if self._target is Target.ISO_DEP and not chaining:
                if target != self._active_number:
                    self.iso_dep.deselect()
                    self._reactivate(target)
                response = self.iso_dep.exchange(frame)
            elif mifare:
                response = self.type_a.transceive(frame)
            else:
                response = self.field.transceive(self.field.family, frame)
        except Garbled:
            return bytes([status_of_noise(self.field.family)])
        except Collision:
            return bytes([Status.COLLISION])
        except CardError as error:
            self._wait_out(error)
            refused = authenticating or isinstance(error, Nak)
            return bytes([Status.AUTHENTICATION_FAILED if refused else Status.TIMEOUT])
        # A FAST_READ or an APDU can ask for more than a frame holds.
        require(len(response) <= pn53x.MAX_PAYLOAD - 5, Result.READ_FAILED)
        return bytes([Status.OK]) + response
