"""The RS232 eNetPad: a firmware of its own in front of a PN53x, in that chip's framing."""

from enum import IntEnum

from bridge.modules.codecs import pn53x
from bridge.modules.codecs.message import FrameError, Reply, Request
from bridge.sim.cards import value_block
from bridge.sim.cards.card import CardError, Nak
from bridge.sim.cards.classic import AUTH_A, AUTH_B, DECREMENT, INCREMENT
from bridge.sim.modules.front_end import NotAValueBlock
from bridge.sim.modules.module import Answer, Command, CommandFailed, SimModule, require

_SET_BAUD, _POLL, _READ_VALUE, _EXCHANGE = 0x28, 0xD2, 0xE4, 0xEC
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


class ENetPad(SimModule):
    """`acks`: an ACK frame precedes each reply. `e4_reply`: the code that answers Read Value.

    Two things the manual leaves open default to what a PN532 does. `wakes_halted`: D0 and D2
    send WUPA, not REQA. `raw_exchange`: EC passes a bare 60, an NTAG's GET_VERSION, to the card
    and does not take it for a truncated authentication.
    """

    failure = 0xFF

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
        air = self.type_a
        self.commands = {
            _SET_BAUD: Command({1}, self._set_baud),
            0xD0: Command({0}, self._select, Result.NO_TAG),
            _POLL: Command({1}, self._poll, Result.NO_TAG),
            0xD4: Command({8}, self._authenticate, Result.AUTHENTICATION_FAILED),
            0xD6: Command({0}, self._halt),
            0xD8: Command({0}, self._switch_off),
            0xE0: Command({1}, lambda data: air.read(data[0]), Result.READ_FAILED),
            0xE2: Command({17}, lambda data: air.write(data[0], data[1:]), Result.WRITE_FAILED),
            _READ_VALUE: Command({1}, lambda data: self._value(data[0])[:4], Result.READ_FAILED),
            0xE6: Command({5}, self._write_value, Result.WRITE_FAILED),
            0xE8: Command({6}, self._adjust_value, Result.WRITE_FAILED),
            0xEA: Command({5}, lambda data: air.write_page(data[0], data[1:]), Result.WRITE_FAILED),
            _EXCHANGE: Command(range(2, 265), self._exchange),
        }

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
        polled_in_vain = request.command == _POLL and reply.status == Result.NO_TAG
        return Answer(
            self._encode(reply),
            ack=pn53x.ACK if self.acks else b"",
            delay=(request.data[0] or _DEFAULT_POLLING_SECONDS) if polled_in_vain else 0,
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

    def _select(self, _: bytes) -> bytes:
        self.field.switch(True)
        self.type_a.uid = b""
        atqa, sak = self.type_a.activate(wake=self.wakes_halted)
        return atqa[::-1] + bytes([sak, len(self.type_a.uid)]) + self.type_a.uid

    def _poll(self, data: bytes) -> bytes:
        # The first request only knocks an active card back to idle; the next one finds it.
        try:
            return self._select(data)
        except CardError:
            return self._select(data)

    def _authenticate(self, data: bytes) -> None:
        require(data[0] in (AUTH_A, AUTH_B))
        self.type_a.authenticate(data[0], data[1], data[2:])

    def _halt(self, _: bytes) -> None:
        require(self.type_a.uid, Result.DESELECT_FAILED)
        self.type_a.halt()

    def _switch_off(self, _: bytes) -> None:
        self.field.switch(False)
        self.type_a.uid = b""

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
        if not self.type_a.uid or (target != 1 and not chaining):
            return bytes([ChipStatus.WRONG_CONTEXT])
        authenticating = bool(frame) and frame[0] in (AUTH_A, AUTH_B)
        if authenticating and not self.raw_exchange:
            frame = frame.ljust(12, b"\0")
        try:
            response = self.type_a.transceive(frame)
        except CardError as error:
            refused = authenticating or isinstance(error, Nak)
            return bytes([ChipStatus.MIFARE_ERROR if refused else ChipStatus.TIMEOUT])
        # A FAST_READ can ask for more than a frame holds.
        require(len(response) <= pn53x.MAX_PAYLOAD - 5, Result.READ_FAILED)
        return bytes([ChipStatus.OK]) + response
