"""FF 00: the pseudo-APDUs that address the reader. They need no card."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ifd import signals
from ifd.apdu import Command, Rejected, Response, Status
from ifd.errors import ExchangeInDoubt, Unsupported, WrongLength
from ifd.module import Clock, SignalModule
from ifd.outcome import once
from ifd.settings import LONGEST_CARD_TIMEOUT, Parameters, Settings
from ifd.slot import Slot

_TIMEOUT_UNIT = 5.0


@dataclass(frozen=True, slots=True)
class ReaderCommands:
    slot: Slot
    clock: Clock
    settings: Settings
    parameters: Parameters

    def firmware_version(self, command: Command) -> Response:
        """FF 00 48: some characters, and no status word."""
        command.exactly(0)
        return Response(self.settings.dialect.firmware, status=None)

    def leds_and_buzzer(self, command: Command) -> Response:
        """FF 00 40: blink and beep, then set the LEDs. Answers 90 and their state."""
        timing, before = command.exactly(4), self.parameters.leds
        self.parameters.leds = signals.final_state(before, command.p2)
        if isinstance(module := self.slot.module, SignalModule):
            signals.blink(module, self.clock, before, command.p2, timing)
            signals.show(module, self.parameters.leds)
        return Response(status=Status.OK | self.parameters.leds)

    def get_operating_parameter(self, command: Command) -> Response:
        """FF 00 50: answers 90 and the value."""
        command.exactly(0)
        return Response(status=Status.OK | self.parameters.operating)

    def set_operating_parameter(self, command: Command) -> Response:
        """FF 00 51: answers 90 and the value."""
        command.exactly(0)
        self.slot.set_operating(command.p2)
        return self.get_operating_parameter(command)

    def set_timeout(self, command: Command) -> Response:
        """FF 00 41: how long a smart card may take, in units of 5 s."""
        command.exactly(0)
        seconds = command.p2 * _TIMEOUT_UNIT or LONGEST_CARD_TIMEOUT
        self.parameters.card_timeout = self.parameters.chip_timeout = seconds
        return Response()

    def set_detection_beep(self, command: Command) -> Response:
        """FF 00 52: 00 is off, FF is on."""
        command.exactly(0)
        if command.p2 not in (0x00, 0xFF):
            raise Rejected(Status.WRONG_PARAMETERS)
        self.parameters.beep_on_detection = bool(command.p2)
        return Response()

    def native(self, command: Command) -> Response:
        """FF 00 4E: a command in the module's own protocol. Answers its status and data."""
        if not self.settings.allow_native:
            raise Unsupported
        if not command.data:
            raise WrongLength
        self.slot.pause_for(command.data[0])
        send = partial(self.slot.module.native, command.data[0], command.data[1:])
        return Response(once(send, ExchangeInDoubt))


HANDLERS: dict[int, Callable[[ReaderCommands, Command], Response]] = {
    0x40: ReaderCommands.leds_and_buzzer,
    0x41: ReaderCommands.set_timeout,
    0x48: ReaderCommands.firmware_version,
    0x4E: ReaderCommands.native,
    0x50: ReaderCommands.get_operating_parameter,
    0x51: ReaderCommands.set_operating_parameter,
    0x52: ReaderCommands.set_detection_beep,
}
