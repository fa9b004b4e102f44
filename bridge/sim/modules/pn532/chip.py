"""This file simulates the host dialogue and the commands of NXP's PN532, with firmware 1.6.

On its UART, the chip goes through these power states:

    LowVbat --55 00..--> awake for one command --SAMConfiguration--> normal
    normal --PowerDown--> asleep --55 00..--> normal

On a bus, the port calls `wake` instead. Only the reader is simulated: target mode, NFCIP-1, GPIO
and the SAM modes are syntax errors. Section numbers refer to the user manual, UM0701-02.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bridge.modules.framing import pn53x
from bridge.sim.cards.type_a import State, TypeACard
from bridge.sim.modules.module import Answer, Command, CommandFailed, SimModule, require
from bridge.sim.modules.pn53x_status import Status
from bridge.sim.modules.pn532.ciu import FELICA_212, FELICA_424, JEWEL, TYPE_A, TYPE_B
from bridge.sim.modules.pn532.hsu import Hsu
from bridge.sim.modules.pn532.initiator import (
    MAX_DATA,
    TARGET,
    Failure,
    Initiator,
    is_cascaded_uid,
)
from bridge.sim.modules.search import Search
from bridge.sim.timing import too_soon
from bridge.wire.message import FrameError, Request

_DIAGNOSE, _GET_FIRMWARE_VERSION, _SAM_CONFIGURATION = 0x00, 0x02, 0x14
_IN_DATA_EXCHANGE, _IN_DESELECT, _IN_RELEASE = 0x40, 0x44, 0x52
_IN_LOW_VBAT = (_DIAGNOSE, _GET_FIRMWARE_VERSION, _SAM_CONFIGURATION)
_FIRMWARE = bytes.fromhex("32 01 06 07")
_LINE_TEST, _ATTENTION_TEST = 0x00, b"\x06"
_NORMAL_MODE, _AUTOMATIC_RATS = 0x01, 0x10
_WAKE_ON_HSU, WAKE_ON_SPI, WAKE_ON_I2C, WAKE_ON_ANY = 0x10, 0x20, 0x80, 0xFF
_BAUD_RATES = tuple(pn53x.BAUD_CODES)

# RFConfiguration's items, and how many bytes each takes (7.3.1).
_FIELD, _TIMINGS, _EXCHANGE_RETRIES, _ACTIVATION_RETRIES = 0x01, 0x02, 0x04, 0x05
_ITEM_SIZES = {0x01: 1, 0x02: 3, 0x04: 1, 0x05: 3, 0x0A: 11, 0x0B: 8, 0x0C: 3, 0x0D: 9}
_FOR_EVER, _LONGEST_TIMEOUT = 0xFF, 0x10
_RATE_424 = 2
# In seconds: a listing's failed try, which is a guess, and the unit of InAutoPoll's period.
_TRY_TIME, _POLL_PERIOD = 0.005, 0.15
# In seconds: no try can be shorter than a request on the air and the wait for its answer.
_SHORTEST_TRY = 0.0002
# libnfc's two retries are known to be enough, so the worst case is that both are needed.
_TRIES_TO_UNSELECT = 2

# The modes in the order of InListPassiveTarget's BrTy (7.3.5), which is also the low bits of an
# InAutoPoll type (7.3.13).
_MODES = (TYPE_A, FELICA_212, FELICA_424, TYPE_B, JEWEL)
_MODULATIONS = {FELICA_212: 0x10, FELICA_424: 0x10, JEWEL: 0x02}
_FELICA_POLLING = bytes.fromhex("00 FF FF 01 00")
_POLL_DATA = (b"", _FELICA_POLLING, _FELICA_POLLING, b"\x00", b"")
_POLL_MIFARE, _POLL_ISO_DEP = 0x10, 0x20
_PASSIVE_TYPES = (0x00, 0x01, 0x02, 0x03, 0x04, 0x10, 0x11, 0x12, 0x20, 0x23)
_DEP_TYPES = (0x40, 0x41, 0x42, 0x80, 0x81, 0x82)


class Pn532(SimModule):
    """This class simulates NXP's PN532 reader chip, which takes command frames from a host.

    Without `honours_nack`, the chip does not resend its last reply when the host sends a NACK. With
    `stays_selected`, a type A card remains selected when the card search command
    InListPassiveTarget begins. The search's first attempts then miss that card, and only return it
    to its IDLE state.
    """

    # This is the code in the chip's error frame (6.2.1.5).
    failure = 0x7F
    max_reply = MAX_DATA + 1

    def __init__(self, *, honours_nack: bool = True, stays_selected: bool = False) -> None:
        super().__init__(115200, pn53x.Splitter())
        self._honours_nack, self._stays_selected = honours_nack, stays_selected
        self._power_up()
        self.field.watchers.append(self._catch_up)
        self.commands = {
            _DIAGNOSE: Command(range(1, MAX_DATA + 2), self._diagnose),
            _GET_FIRMWARE_VERSION: Command({0}, lambda _: _FIRMWARE),
            0x04: Command({0}, self._general_status),
            0x06: Command(range(2, MAX_DATA + 2, 2), self._read_registers),
            0x08: Command(range(3, MAX_DATA + 2, 3), self._write_registers),
            0x10: Command({1}, self._set_baud),
            0x12: Command({1}, self._set_parameters),
            _SAM_CONFIGURATION: Command({1, 2, 3}, self._configure_sam),
            0x16: Command({1, 2}, self._power_down),
            0x32: Command(range(2, 13), self._configure_rf),
            _IN_DATA_EXCHANGE: Command(range(1, MAX_DATA + 2), self._exchange),
            0x42: Command(range(MAX_DATA + 2), self._communicate),
            _IN_DESELECT: Command({1}, lambda data: self._on_target(self._rf.deselect, data)),
            0x4A: Command(range(2, 15), self._list_targets),
            0x4E: Command({3}, self._change_rates),
            _IN_RELEASE: Command({1}, lambda data: self._on_target(self._rf.release, data)),
            0x54: Command({1}, lambda data: self._on_target(self._rf.select, data)),
            0x60: Command(range(3, 18), self._auto_poll),
        }

    def restart(self) -> None:
        super().restart()
        self._power_up()

    def _power_up(self) -> None:
        self.low_vbat = True
        self._hsu = Hsu()
        self._wake_sources = WAKE_ON_ANY
        self._rf = Initiator(self.field)
        self._set_timeout(0x0A)
        self._exchange_retries = 0
        self._psl_retries, self._activation_retries = 1, _FOR_EVER
        self._last_error = Status.OK
        self._last_answer = Answer(b"")
        self._next_baud: int | None = None
        self._last_ack_frame = -math.inf
        self._search: Search | None = None
        # The current command's code, and whether it waits for ever and so has no reply.
        self._command, self._endless = 0, False

    @property
    def asleep(self) -> bool:
        return self._hsu.asleep

    def wake(self, source: int) -> None:
        """Wake the simulated PN532 because of activity on its UART, I2C or SPI interface.

        The chip sleeps on if its PowerDown command did not enable that interface as a wake-up
        source.
        """
        if source & self._wake_sources:
            self._hsu.asleep = False

    @property
    def searching(self) -> bool:
        return self._search is not None and not self._search.is_over(self.field.now)

    def hear(self, byte: int, moment: float) -> list[bytes]:
        return self._hsu.hear(byte, moment, self.baud, self.pace)

    def baud_confirmation(self, baud: int) -> bytes:
        return pn53x.ACK if baud == self._next_baud != self.baud else b""

    def answer(self, frame: bytes) -> Answer | None:
        # No document says how long the chip is busy with an abort, or with a new baud rate.
        if (gap := self.pace.of_gap()) and too_soon(self.field.now, self._last_ack_frame, gap):
            return None
        if frame == pn53x.NACK:
            outcome = self._last_answer.outcome(self.field.now)
            return Answer(outcome.reply if outcome and self._honours_nack else b"")
        if frame == pn53x.ACK:
            self.baud, self._last_ack_frame = self._next_baud or self.baud, self.field.now
            self.end_command()
            return Answer(b"", aborts=True)
        try:
            payload = pn53x.unwrap(frame)
        except FrameError:
            return None
        self.end_command()
        try:
            reply = self._encode(self._run(payload))
        except CommandFailed:
            reply = pn53x.SYNTAX_ERROR
        if self.low_vbat:
            self._hsu.sleep()
        # InDeselect and InRelease succeed whether or not the card hears them.
        ignores_card = self._command in (_IN_DESELECT, _IN_RELEASE)
        failure = reply if ignores_card else self._encode(bytes([Status.TIMEOUT]))
        answer = self._after_waiting(reply, failure, pn53x.ACK)
        if self._endless:
            answer = Answer(b"", pn53x.ACK)
        answer = replace(answer, aborts=True, search=self._search)
        self._last_answer = answer
        return answer

    def end_command(self) -> None:
        """Abort the simulated PN532's current command, with any card search or baud rate change.

        If the card's answer to an exchange has not fully arrived, the chip treats it as never
        given.
        """
        last, self._last_answer = self._last_answer, Answer(b"")
        if self._command == _IN_DATA_EXCHANGE and last.outcome(self.field.now) is not last:
            self._rf.abandon_exchange()
        if self._search:
            self._search.stop(self.field.now)
        self._next_baud, self._search, self._endless = None, None, False

    def _catch_up(self) -> None:
        if self._search:
            self._search.advance(self.field.clock())

    def _run(self, payload: bytes) -> bytes:
        require(len(payload) >= 2 and payload[0] == pn53x.TO_MODULE)
        self._command, data = payload[1], payload[2:]
        self.requests.append(Request(self._command, data))
        require(self._command in (_IN_LOW_VBAT if self.low_vbat else self.commands))
        command = self.commands[self._command]
        require(len(data) in command.sizes)
        return command.run(data) or b""

    def _encode(self, data: bytes) -> bytes:
        return pn53x.wrap(bytes([pn53x.TO_HOST, (self._command + 1) & 0xFF]) + data)

    def _diagnose(self, data: bytes) -> bytes:
        """Run the PN532's Diagnose command: an echo, or a card presence test (UM0701-02, 7.2.1)."""
        if data == _ATTENTION_TEST:
            return self._status(self._rf.check_presence)
        require(data[0] == _LINE_TEST)
        return data

    def _general_status(self, _: bytes) -> bytes:
        """Report the simulated PN532's last error and the cards it has found, for GetGeneralStatus.

        See UM0701-02, 7.2.3.
        """
        error, self._last_error = self._last_error, Status.OK
        targets = [
            bytes([number, *target.speeds, _MODULATIONS.get(target.mode, 0)])
            for number, target in enumerate(self._rf.targets, TARGET)
            if not target.released
        ]
        # The second byte tells of another reader's field, not of the chip's own.
        return bytes([error, 0, len(targets)]) + b"".join(targets) + b"\x00"

    def _read_registers(self, data: bytes) -> bytes:
        addresses = (int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2))
        return bytes(map(self._rf.ciu.read, addresses))

    def _write_registers(self, data: bytes) -> None:
        for at in range(0, len(data), 3):
            self._rf.ciu.write(int.from_bytes(data[at : at + 2]), data[at + 2])

    def _set_baud(self, data: bytes) -> None:
        """Note the PN532's new baud rate, which applies at the host's next ACK
        (UM0701-02, 7.2.8).
        """
        require(data[0] < len(_BAUD_RATES))
        self._next_baud = _BAUD_RATES[data[0]]

    def _set_parameters(self, data: bytes) -> None:
        self._rf.automatic_rats = bool(data[0] & _AUTOMATIC_RATS)

    def _configure_sam(self, data: bytes) -> None:
        require(data[0] == _NORMAL_MODE and data[2:] in (b"", b"\x00", b"\x01"))
        self.low_vbat = False

    def _power_down(self, data: bytes) -> bytes:
        """Turn the field off and put the PN532 to sleep, for PowerDown (UM0701-02, 7.2.11)."""
        require(data[0] and data[1:] in (b"", b"\x00", b"\x01"))
        self.field.drive(False)
        self._wake_sources = data[0]
        self._hsu.sleep(wakeable=bool(data[0] & _WAKE_ON_HSU))
        return bytes([Status.OK])

    def _configure_rf(self, data: bytes) -> None:
        item, values = data[0], data[1:]
        require(len(values) == _ITEM_SIZES.get(item))
        if item == _FIELD:
            self.field.drive(bool(values[0] & 1))
        elif item == _TIMINGS:
            require(max(values[1:]) <= _LONGEST_TIMEOUT)
            self._set_timeout(values[2])
        elif item == _EXCHANGE_RETRIES:
            self._exchange_retries = values[0]
        elif item == _ACTIVATION_RETRIES:
            self._psl_retries, self._activation_retries = values[1:]

    def _set_timeout(self, code: int) -> None:
        """Set how long the PN532 waits for a silent card: 50 us times 2 to the `code`, or for ever
        at 0.
        """
        self._times_out = bool(code)
        self.field.timeout = 50e-6 * 2 ** (code or _LONGEST_TIMEOUT)

    def _on_target(self, action: Callable[[int], None], data: bytes) -> bytes:
        return self._status(partial(action, data[0]))

    def _exchange(self, data: bytes) -> bytes:
        # ISO 14443-4 has its own recovery, by R-blocks.
        iso_dep = any(target.iso_dep for target in self._rf.targets)
        retries = 0 if iso_dep else self._exchange_retries
        return self._status(partial(self._rf.exchange, data[0], data[1:]), retries)

    def _change_rates(self, data: bytes) -> bytes:
        number, out, back = data
        require(max(out, back) <= _RATE_424)
        return self._status(partial(self._rf.change_rates, number, (out, back)), self._psl_retries)

    def _communicate(self, data: bytes) -> bytes:
        return self._status(partial(self._rf.communicate, data), self._exchange_retries)

    def _status(self, action: Callable[[], bytes | None], retries: int = 0) -> bytes:
        """Run a PN532's card operation, retrying it on a time-out, and return the reply's data.

        The data begins with a status byte. Each silence of the card adds the chip's time-out to the
        command's duration.
        """
        for _ in range(retries + 1):
            try:
                return action() or bytes([Status.OK])
            except Failure as failure:
                self._last_error = failure.status
                if failure.silent:
                    self.field.wait(self.field.timeout)
                    if not self._times_out:
                        self._endless = True
                if failure.status is not Status.TIMEOUT:
                    break
        else:
            if retries == _FOR_EVER:
                self._endless = True
        return bytes([self._last_error])

    def _list_targets(self, data: bytes) -> bytes:
        """Start the PN532's search for cards of one type, for InListPassiveTarget (UM0701-02,
        7.3.5).
        """
        require(data[0] in (1, 2) and data[1] < len(_MODES))
        mode, wanted = _MODES[data[1]], data[2:]
        if mode == TYPE_A:
            require(not wanted or is_cascaded_uid(wanted))
        elif mode == TYPE_B:
            require(wanted and wanted[1:] in (b"", b"\x00", b"\x01"))
        elif mode == JEWEL:
            require(data[0] == 1 and not wanted)
        else:
            require(len(wanted) == len(_FELICA_POLLING))

        spent_tries = self._unselect() if self._stays_selected and mode == TYPE_A else 0

        def search() -> bytes | None:
            nonlocal spent_tries
            if spent_tries:
                spent_tries, self._rf.targets = spent_tries - 1, []
                return None
            self._rf.find(mode, wanted, most=data[0])
            found = [
                bytes([number]) + target.description
                for number, target in enumerate(self._rf.targets, TARGET)
            ]
            return bytes([len(found)]) + b"".join(found) if found else None

        retries = self._activation_retries
        tries = math.inf if retries == _FOR_EVER else retries + 1
        return self._repeat(search, tries, max(self.pace.of_guess(_TRY_TIME), _SHORTEST_TRY))

    def _unselect(self) -> int:
        """Reset the selected type A cards to IDLE as the simulated PN532 starts a card search.

        Returns how many activation attempts of the search command, InListPassiveTarget, are spent
        on this reset and so cannot find a card.
        """
        type_a = (card for card in self.field.cards if isinstance(card, TypeACard))
        selected = [card for card in type_a if self.field.on and card.state is State.ACTIVE]
        for card in selected:
            card.reset()
        return _TRIES_TO_UNSELECT if selected else 0

    def _auto_poll(self, data: bytes) -> bytes:
        """Start the PN532's search for cards of several types, for InAutoPoll
        (UM0701-02, 7.3.13).
        """
        rounds, period, kinds = data[0], data[1], data[2:]
        require(rounds and 1 <= period <= 15 and set(kinds) <= {*_PASSIVE_TYPES, *_DEP_TYPES})

        def search() -> bytes | None:
            return next(filter(None, map(self._poll, kinds)), None)

        tries = math.inf if rounds == _FOR_EVER else rounds
        return self._repeat(search, tries, len(kinds) * period * _POLL_PERIOD)

    def _poll(self, kind: int) -> bytes | None:
        """Reset the RF field and poll once for one card type, for the simulated PN532's InAutoPoll.

        Returns the reply data that describes the card found, or None if there is no card.
        """
        self.field.forget_answers()
        self.field.switch(False)
        if kind in _DEP_TYPES:
            return None
        self._rf.find(_MODES[kind & 0x0F], _POLL_DATA[kind & 0x0F])
        target = self._rf.target
        if target is None or (kind == _POLL_ISO_DEP and not target.iso_dep):
            self._rf.targets = []
            return None
        if target.mode != JEWEL:
            kind = kind & 0x0F | (_POLL_ISO_DEP if target.iso_dep else _POLL_MIFARE)
        return bytes([1, kind, len(target.description) + 1, TARGET]) + target.description

    def _repeat(self, attempt: Callable[[], bytes | None], tries: float, each: float) -> bytes:
        """Start the simulated PN532's search for a card, and return the provisional reply "no
        card".

        The search makes up to `tries` attempts, and a failed one takes `each` seconds. If a card is
        found, the host gets that card's description instead.
        """

        def reply() -> bytes | None:
            found = attempt()
            return self._encode(found) if found else None

        self._search = Search(self.field, reply, tries, each)
        self._search.advance(self.field.now)
        return b"\x00"
