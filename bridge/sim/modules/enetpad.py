"""The RS232 eNetPad: a firmware of its own in front of a PN53x, in that chip's framing."""

from collections.abc import Callable
from enum import Enum, IntEnum, auto
from functools import partial

from bridge.modules.codecs import pn53x
from bridge.sim.cards import value_block
from bridge.sim.cards.card import CardError, Nak, NoAnswer
from bridge.sim.cards.classic import AUTH_A, AUTH_B, DECREMENT, INCREMENT
from bridge.sim.cards.iso_dep import SAK_ISO_DEP
from bridge.sim.cards.ntag_i2c import SECTOR_SELECT
from bridge.sim.modules.front_end import NotAValueBlock
from bridge.sim.modules.module import Answer, Command, CommandFailed, SimModule, require
from bridge.wire.message import FrameError, Reply, Request

_SET_BAUD, _READ_VALUE, _EXCHANGE = 0x28, 0xE4, 0xEC
_POLLS = _POLL_A, _POLL_FELICA, _POLL_B, _POLL_ISO_DEP = 0xD2, 0xDA, 0xDC, 0xDE
# NbTg and Tg.
_ONE_TARGET = b"\x01\x01"
# Any system, and its code is wanted.
_FELICA_POLLING = bytes.fromhex("06 00 FF FF 01 00")
_BAUD_RATES = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 1288000)
_BAUD_REFUSED = 0x23
_DEFAULT_POLLING_SECONDS = 15


class Result(IntEnum):
    READ_FAILED = 2
    WRITE_FAILED = 7
    NOT_A_VALUE_BLOCK = 15
    NO_TAG = 31
    AUTHENTICATION_FAILED = 33
    DESELECT_FAILED = 34


class ChipStatus(IntEnum):
    OK = 0x00
    TIMEOUT = 0x01
    MIFARE_ERROR = 0x14
    WRONG_CONTEXT = 0x27


class Target(Enum):
    """What the chip believes that it has activated."""

    TYPE_A = auto()
    ISO_DEP = auto()
    FELICA = auto()


class ENetPad(SimModule):
    """`acks`: an ACK frame precedes each reply. `e4_reply`: the code that answers Read Value.

    Two things the manual leaves open default to what a PN532 does. `wakes_halted`: D0 and the
    polls send WUPA or WUPB. `raw_exchange`: EC passes a bare 60, an NTAG's GET_VERSION, to the card
    and does not take it for a truncated authentication.
    """

    failure = 0xFF
    max_reply = pn53x.MAX_PAYLOAD - 4

    def __init__(
        self,
        *,
        acks: bool = True,
        e4_reply: int = 0xE5,
        wakes_halted: bool = False,
        raw_exchange: bool = False,
    ) -> None:
        if e4_reply not in (0xE3, 0xE5):
            raise ValueError(f"e4_reply is 0xE5 or 0xE3, not {e4_reply!r}")
        super().__init__(9600, pn53x.Splitter())
        self.acks = acks
        self.e4_reply = e4_reply
        self.wakes_halted = wakes_halted
        self.raw_exchange = raw_exchange
        self._target: Target | None = None
        air = self.type_a
        self.commands = {
            _SET_BAUD: Command({1}, self._set_baud),
            0xD0: Command({0}, lambda _: self._select(), Result.NO_TAG),
            _POLL_A: Command({1}, partial(self._poll, self._select), Result.NO_TAG),
            _POLL_FELICA: Command({1}, partial(self._poll, self._select_felica), Result.NO_TAG),
            _POLL_B: Command({1}, partial(self._poll, self._select_b), Result.NO_TAG),
            _POLL_ISO_DEP: Command({1}, partial(self._poll, self._select_iso_dep), Result.NO_TAG),
            0xD4: Command({8}, self._authenticate, Result.AUTHENTICATION_FAILED),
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

    def restart(self) -> None:
        super().restart()
        self._target = None

    def answer(self, frame: bytes) -> Answer | None:
        try:
            payload = pn53x.unwrap(frame)
        except FrameError:
            return None
        if len(payload) < 2 or payload[0] != pn53x.TO_MODULE:
            return None
        request = Request(payload[1], payload[2:])
        if pn53x.is_extended(frame) == (request.command == _EXCHANGE):
            reply = self._execute(request)
        else:
            self.requests.append(request)
            reply = Reply(request.command, self.failure)
        polled_in_vain = request.command in _POLLS and reply.status == Result.NO_TAG
        return Answer(
            self._encode(reply),
            ack=pn53x.ACK if self.acks else b"",
            delay=(request.data[0] or _DEFAULT_POLLING_SECONDS)
            if polled_in_vain
            else self._card_time(),
        )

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
        self.field.switch(True)
        self.field.family = family
        self._target, self.type_a.uid = None, b""

    def _select(self) -> bytes:
        self._start_search("a")
        atqa, sak = self.type_a.activate(wake=self.wakes_halted)
        self._target = Target.TYPE_A
        return atqa[::-1] + bytes([sak, len(self.type_a.uid)]) + self.type_a.uid

    def _select_iso_dep(self) -> bytes:
        found = self._select()
        self._target = None
        if not found[2] & SAK_ISO_DEP:
            # The next request of the poll drops the card that it has passed over.
            self.type_a.request(wake=self.wakes_halted)
            raise NoAnswer
        ats = self.iso_dep.rats()
        self._target = Target.ISO_DEP
        return _ONE_TARGET + found + ats

    def _select_b(self) -> bytes:
        self._start_search("b")
        atqb, answer = self.iso_dep.activate_b(wake=self.wakes_halted)
        self._target = Target.ISO_DEP
        return _ONE_TARGET + atqb + bytes([len(answer)]) + answer

    def _select_felica(self) -> bytes:
        self._start_search("felica")
        answer = self.field.transceive("felica", _FELICA_POLLING)
        self._target = Target.FELICA
        return _ONE_TARGET + answer

    def _poll(self, select: Callable[[], bytes], _: bytes) -> bytes:
        # The first request only knocks an active card back to idle; the next one finds it.
        try:
            return select()
        except CardError:
            return select()

    def _authenticate(self, data: bytes) -> None:
        require(data[0] in (AUTH_A, AUTH_B))
        self.type_a.authenticate(data[0], data[1], data[2:])

    def _halt(self, _: bytes) -> None:
        require(self._target, Result.DESELECT_FAILED)
        if self._target is Target.ISO_DEP:
            self._target = None
            self.iso_dep.deselect()
        else:
            self.type_a.halt()

    def _switch_off(self, _: bytes) -> None:
        self.field.switch(False)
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
        """The result is 0 once the chip has been asked. The card's fate is in the chip's status."""
        chaining, target, frame = data[0], data[1], data[2:]
        require(chaining in (0, 1))
        if self._target is None or (target != 1 and not chaining):
            return bytes([ChipStatus.WRONG_CONTEXT])
        mifare = self._target is Target.TYPE_A
        authenticating = mifare and bool(frame) and frame[0] in (AUTH_A, AUTH_B)
        if authenticating and not self.raw_exchange:
            frame = frame.ljust(12, b"\0")
        if mifare and frame[:-1] == SECTOR_SELECT:
            # The chip does not split this into the two packets, so the tag gets nonsense.
            frame = b""
        try:
            if self._target is Target.ISO_DEP and not chaining:
                response = self.iso_dep.exchange(frame)
            else:
                response = self.field.transceive(self.field.family, frame)
        except CardError as error:
            refused = authenticating or isinstance(error, Nak)
            return bytes([ChipStatus.MIFARE_ERROR if refused else ChipStatus.TIMEOUT])
        # A FAST_READ or an APDU can ask for more than a frame holds.
        require(len(response) <= pn53x.MAX_PAYLOAD - 5, Result.READ_FAILED)
        return bytes([ChipStatus.OK]) + response
