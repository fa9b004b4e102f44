"""FF C2: the transparent session of PC/SC part 3, supplement 2, and its value objects."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

from atr.card import ISO_DEP_KINDS, Family
from ifd import errors
from ifd.apdu import Command, Rejected, Response, Status
from ifd.commands import tlv
from ifd.emulated_pn532.chip import Chip
from ifd.emulated_pn532.listing import atqa_and_sak
from ifd.emulated_pn532.setup import Framing
from ifd.emulated_pn532.target import RawAnswer, Selection
from ifd.module import Clock
from ifd.outcome import Change, Outcome
from ifd.sessions.classic import ClassicSession
from ifd.sessions.session import CardSession
from ifd.settings import Parameters
from ifd.slot import Slot

LONGEST_SILENCE = 10.0
"""After so long a session's program is taken to have died."""
_LONGEST_PAUSE = 1.0
"""One client sends its timer high byte first, which would mean an hour."""
_VERSION = bytes([1, 0, 0])
_NO_TX_CRC, _NO_RX_CRC, _NO_PARITY, _NO_PROLOGUE = 0x01, 0x02, 0x0C, 0x10
_FAMILIES = {0: Family.A, 1: Family.B, 2: Family.ISO15693, 3: Family.FELICA}
_LAYER_3, _LAYER_4 = 3, 4
_FWI = 0x03


class Tag(IntEnum):
    VERSION = 0x80
    START = 0x81
    END = 0x82
    FIELD_OFF = 0x83
    FIELD_ON = 0x84
    SWITCH_PROTOCOL = 0x8F
    FLAGS = 0x90
    BITS_SENT = 0x91
    BITS_RECEIVED = 0x92
    TRANSCEIVE = 0x95
    RESPONSE_STATUS = 0x96
    RESPONSE = 0x97
    INCREMENT = 0xA0
    DECREMENT = 0xA1
    STATUS = 0xC0
    TIMER = 0x5F46
    ATR = 0x5F51
    SET_PARAMETERS = 0xFF6E


_TO_THE_CARD = (Tag.TRANSCEIVE, Tag.INCREMENT, Tag.DECREMENT)
_BLOCK, _AMOUNT = 0x80, 0x81
_NO_ANSWER_FROM_READER, _NO_ANSWER_FROM_CARD = 0x6400, 0x6401
_STATUS_OF: dict[type[errors.ReaderError], int] = {
    errors.Refused: _NO_ANSWER_FROM_CARD,
    errors.CardGone: _NO_ANSWER_FROM_CARD,
    errors.ReplyLost: _NO_ANSWER_FROM_READER,
    errors.ExchangeInDoubt: Status.NO_DIAGNOSIS,
    errors.StateLost: Status.NO_DIAGNOSIS,
    errors.WriteInDoubt: Status.MEMORY_FAILURE,
    errors.Unconfirmed: Status.MEMORY_FAILURE,
    errors.Unsupported: Status.NOT_SUPPORTED,
    errors.WrongLength: Status.WRONG_LENGTH,
}


class TransparentSession:
    def __init__(self, slot: Slot, chip: Chip, clock: Clock, parameters: Parameters) -> None:
        self._slot = slot
        self._chip = chip
        self._clock = clock
        self._parameters = parameters
        self._flags = self._last_bits = 0
        self._pause = 0.0
        both: dict[int, Callable[[bytes], bytes | None]] = {
            Tag.TIMER: self._set_timer,
            Tag.SET_PARAMETERS: self._set_parameters,
        }
        self._functions: list[dict[int, Callable[[bytes], bytes | None]]] = [
            {
                **both,
                Tag.VERSION: lambda _: tlv.encode(Tag.VERSION, _VERSION),
                Tag.START: lambda value: self._start(_sized(value, 0)),
                Tag.END: lambda value: self._end(_sized(value, 0)),
                Tag.FIELD_OFF: lambda value: self._switch_field(_sized(value, 0), on=False),
                Tag.FIELD_ON: lambda value: self._switch_field(_sized(value, 0), on=True),
            },
            {
                **both,
                Tag.FLAGS: self._set_flags,
                Tag.BITS_SENT: self._set_last_bits,
                Tag.TRANSCEIVE: self._transceive,
            },
            {**both, Tag.SWITCH_PROTOCOL: self._switch_protocol},
            {
                Tag.INCREMENT: lambda value: self._change_value(value, ClassicSession.add),
                Tag.DECREMENT: lambda value: self._change_value(value, ClassicSession.subtract),
            },
        ]

    def command(self, command: Command) -> Response:
        """The objects run in order, until one fails."""
        if command.p1 or command.p2 >= len(self._functions):
            raise Rejected(Status.WRONG_PARAMETERS)
        if not self._slot.is_held:
            self._flags = 0
        self._last_bits, self._pause = 0, 0.0
        replies, number, status = b"", 1, int(Status.OK)
        with Change() as change:
            try:
                for tag, value in tlv.objects(command.data):
                    replies += self._run(self._functions[command.p2], tag, value)
                    number += 1
                    if tag in _TO_THE_CARD:
                        change.outcome = Outcome.DONE
                self._wait()
                number = 0
            except errors.ReaderError as error:
                if errors.link_failure_behind(error):
                    raise  # Its status word speaks for all the objects.
                status = _STATUS_OF.get(errors.kind_of(error), Status.WRONG_DATA)
            finally:
                if self._slot.is_held:
                    self._slot.hold(LONGEST_SILENCE)
        outcome = bytes([min(number, 0xFF)]) + status.to_bytes(2)
        return Response(tlv.encode(Tag.STATUS, outcome) + replies)

    def _run(
        self, handlers: dict[int, Callable[[bytes], bytes | None]], tag: int, value: bytes
    ) -> bytes:
        if tag not in handlers:
            raise errors.Unsupported
        if tag == Tag.TRANSCEIVE:
            self._pause = 0.0  # Then the timer was its time-out, and the module has its own.
        self._wait()
        return handlers[tag](value) or b""

    def _wait(self) -> None:
        self._clock.sleep(self._pause)
        self._pause = 0.0

    def _start(self, _: bytes) -> None:
        self._slot.hold(LONGEST_SILENCE)

    def _end(self, _: bytes) -> None:
        self._flags = 0
        self._slot.release()

    def _switch_field(self, _: bytes, on: bool) -> None:
        self._slot.hold(LONGEST_SILENCE)  # So that the field comes back, whatever the program does.
        self._slot.set_field(on)

    def _set_timer(self, value: bytes) -> None:
        self._pause = min(int.from_bytes(_sized(value, 4), "little") / 1e6, _LONGEST_PAUSE)

    def _set_parameters(self, value: bytes) -> None:
        # The bridge waits longer than any FWI asks for. The others are the module's own business.
        if any(tag != _FWI for tag, _ in tlv.objects(value)):
            raise errors.Unsupported

    def _set_flags(self, value: bytes) -> None:
        first, second = _sized(value, 2)
        self._flags = first | second  # Clients differ on their order.

    def _set_last_bits(self, value: bytes) -> None:
        if _sized(value, 1)[0] > 7:
            raise errors.BadData
        self._last_bits = value[0]

    def _transceive(self, frame: bytes) -> bytes:
        if not frame:
            raise errors.WrongLength
        answer = self._exchange(self._card(), frame)
        return (
            tlv.encode(Tag.BITS_RECEIVED, bytes([answer.last_bits]))
            + tlv.encode(Tag.RESPONSE_STATUS, bytes(2))
            + tlv.encode(Tag.RESPONSE, answer.data)
        )

    def _exchange(self, session: CardSession, frame: bytes) -> RawAnswer:
        flags, timeout = self._flags, self._parameters.card_timeout
        framing = Framing(not flags & _NO_TX_CRC, not flags & _NO_RX_CRC, not flags & _NO_PARITY)
        framing = replace(framing, last_bits=self._last_bits)
        takes_apdus = (
            session.card.kind in ISO_DEP_KINDS
            and self._chip.target.selection is not Selection.BEFORE_RATS
        )
        if framing == Framing() and takes_apdus and not flags & _NO_PROLOGUE:
            return RawAnswer(session.exchange(frame, timeout))
        if framing == Framing() and session.card.family is Family.ISO15693:
            return RawAnswer(session.tag_frame(frame, timeout))
        return self._chip.transceive(frame, framing)

    def _switch_protocol(self, value: bytes) -> bytes:
        standard, layer = _sized(value, 2)
        if (family := _FAMILIES.get(standard)) not in self._slot.module.families:
            raise errors.Unsupported
        if layer > _LAYER_4:
            raise errors.BadData
        if not self._parameters.field_on:
            self._slot.set_field(True)
        session = self._card()
        is_smart = session.card.kind in ISO_DEP_KINDS
        if session.card.family is not family or (layer == _LAYER_4 and not is_smart):
            raise errors.Refused
        session.reactivate()
        self._chip.reset()
        self._chip.target.select(session, with_rats=layer == _LAYER_4)
        if layer == _LAYER_4:
            return tlv.encode(Tag.ATR, session.atr)
        if (family, layer) == (Family.A, _LAYER_3):
            return tlv.encode(Tag.SWITCH_PROTOCOL, bytes([atqa_and_sak(session.card)[1]]))
        return b""

    def _change_value(
        self, value: bytes, change: Callable[[ClassicSession, int, int, int], None]
    ) -> None:
        parts = list(tlv.objects(value))
        blocks = [_sized(each, 1)[0] for tag, each in parts if tag == _BLOCK]
        amounts = [_sized(each, 4) for tag, each in parts if tag == _AMOUNT]
        if len(blocks) != 1 or len(amounts) != 1 or len(parts) != 2:
            raise errors.BadData
        if not isinstance(session := self._card(), ClassicSession):
            raise errors.Unsupported
        change(session, blocks[0], int.from_bytes(amounts[0], "little", signed=True), blocks[0])

    def _card(self) -> CardSession:
        if self._slot.session is None:
            raise errors.CardGone
        if not self._parameters.field_on:
            raise errors.Refused("the field is off")
        return self._slot.session


def _sized(value: bytes, length: int) -> bytes:
    if len(value) != length:
        raise errors.WrongLength
    return value
