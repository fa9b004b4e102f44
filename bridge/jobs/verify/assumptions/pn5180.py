"""The trials of what the bridge assumes about the PN5180, and the times that it guesses."""

from contextlib import suppress
from functools import partial

from atr.card import Family
from bridge.jobs.verify.assumptions.shared import ACKNOWLEDGES, NESTS, bus_gives_sound_frames
from bridge.jobs.verify.measurement import Measurement
from bridge.jobs.verify.subject import Subject, needs
from bridge.jobs.verify.trial import Trial
from bridge.modules.air.frames import Silence
from bridge.modules.pn5180.driver import Pn5180
from bridge.modules.pn5180.host_interface import HostInterface
from bridge.modules.pn5180.pauses import PROVEN_PAUSE
from bridge.modules.pn5180.protocol import SOFT_RESET, Action, Command, Reg
from bridge.modules.pn5180.start_up import RESET_TIME, TRIED, TYPE_A
from ifd.errors import ReplyLost

_TIMED = 0.1
"""The time-out, in seconds, with which the chip's timer is tested."""
_LONGEST_TIMED = 1.0
"""The most seconds for which a command or a reset of the chip is timed."""


def _follows_busy(subject: Subject) -> bool:
    """Return whether the driver has found the PN5180's BUSY line to work, and relies on it."""
    driver = subject.as_driver(Pn5180)
    needs(driver.wire.is_busy, "--busy-pin")
    return driver.link.host.follows_busy


def _switches_the_field(subject: Subject) -> bool:
    """Return whether the PN5180 confirms switching its RF field off, and then on."""
    chip = subject.as_driver(Pn5180).link
    subject.power_cycle()
    return chip.set_field(False) and chip.set_field(True)


def _keeps_time(subject: Subject) -> bool:
    """Return whether the PN5180's timer ends an unanswered frame within twice its time-out."""
    subject.power_cycle()
    chip, clock = subject.as_driver(Pn5180).link, subject.station.clock
    chip.family, chip.has_timed_silence = Family.A, False
    start = clock.now()
    with suppress(Silence):
        chip.transceive(b"\x00\x00", _TIMED)  # No idle card answers this frame.
    return chip.has_timed_silence and clock.now() - start < 2 * _TIMED


def _host_with_busy(subject: Subject) -> HostInterface:
    """Return the PN5180's host interface, or raise Needs if it has no working BUSY line."""
    host = subject.as_driver(Pn5180).link.host
    needs(host.follows_busy, "the BUSY line (--busy-pin)")
    return host


def _time_command(
    opcode: Command, parameters: bytes, subject: Subject, before: Command | None = None
) -> float:
    """Return the seconds from the start of a PN5180's command until BUSY is low again.

    `before` is the command that first switches the field the other way.
    """
    host = _host_with_busy(subject)

    def run(opcode: Command | None, parameters: bytes) -> None:
        if opcode is not None:
            host.command(opcode, parameters)
        host.await_busy_low(_LONGEST_TIMED)

    return subject.time(partial(run, opcode, parameters), prepare=partial(run, before, b"\0"))


def _time_reset(subject: Subject) -> float:
    """Return the seconds from a PN5180's soft reset until it answers, whatever BUSY shows."""
    host, clock = _host_with_busy(subject), subject.station.clock
    chip = subject.as_driver(Pn5180).link

    def reset() -> None:
        give_up = clock.now() + _LONGEST_TIMED
        host.write([(Reg.SYSTEM_CONFIG, Action.OR, SOFT_RESET)])
        while not chip.is_heard():
            if clock.now() > give_up:
                raise ReplyLost("the chip has not come back from its reset")

    return subject.time(reset, prepare=host.await_busy_low)


def _longest_pause(subject: Subject) -> float:
    """Return the longest pause after a command, in seconds, that the driver's trial has kept."""
    host = subject.as_driver(Pn5180).link.host
    needs(not host.follows_busy, "a run without --busy-pin")
    return max(map(host.pauses.seconds, TRIED))


MEASURED = (
    Measurement(
        "Writing a register",
        PROVEN_PAUSE,
        partial(_time_command, Command.WRITE_REGISTER_MULTIPLE, bytes.fromhex("0D 01 00000000")),
    ),
    Measurement(
        "Loading an RF configuration",
        PROVEN_PAUSE,
        partial(_time_command, Command.LOAD_RF_CONFIG, TYPE_A),
    ),
    Measurement(
        "Switching the field on",
        PROVEN_PAUSE,
        partial(_time_command, Command.RF_ON, b"\0", before=Command.RF_OFF),
    ),
    Measurement(
        "Switching the field off",
        PROVEN_PAUSE,
        partial(_time_command, Command.RF_OFF, b"\0", before=Command.RF_ON),
    ),
    Measurement("A soft reset", RESET_TIME, _time_reset),
    Measurement("The longest pause that a command needs", PROVEN_PAUSE, _longest_pause),
)

ASSUMED = (
    Trial(
        "Its reply is ready when BUSY falls, or after the pause that was tried.",
        bus_gives_sound_frames,
    ),
    Trial("BUSY is high during a soft reset or LOAD_RF_CONFIG.", _follows_busy),
    Trial("Switching the field sets its flag, and shows in RF_STATUS.", _switches_the_field),
    Trial("Its timer ticks as the data sheet says.", _keeps_time),
    NESTS,
    ACKNOWLEDGES,
)
