"""Chooses the SPI clock for a module: the 1 MHz of proven drivers, or less if the wires need it."""

import logging
import math
from contextlib import suppress

from bridge.modules.connecting.line_memory import LineMemory
from bridge.modules.driver import Driver
from bridge.modules.line_speed import FaultCount, Line
from bridge.modules.wiring import Wiring
from bridge.wire.bus import SpiDevice
from ifd.errors import LinkDown
from ifd.module import Clock

log = logging.getLogger("ifdbridge")

CLOCKS = (1_000_000, 500_000, 250_000, 100_000)
"""The SPI clock rates to try, in hertz and highest first."""
FIRST_WAIT, LONGEST_WAIT = 60.0, 24 * 3600.0
"""The seconds for which an SPI bus must have had no error before a higher clock is tried again."""
_BACK_OFF = 4
"""The factor by which each trial of a higher SPI clock lengthens the wait for the next trial."""
_PROVEN_AFTER = 3600.0
"""The seconds for which a raised SPI clock must hold, so that later errors count as a new cause."""
_TRIAL_FRAMES = 32
"""How many test frames in a row a module must answer at a higher SPI clock."""


def in_words(hertz: int) -> str:
    """Format a frequency in hertz for the user, such as "1 MHz" or "250 kHz"."""
    return f"{hertz / 1e6:g} MHz" if hertz >= 1e6 else f"{hertz / 1e3:g} kHz"


class _TrialSchedule:
    """Tells when an SPI bus has been free of errors for long enough to try a higher clock.

    Each trial lengthens the wait, even one that passes. So a bus that passes the test frames and
    then fails in use changes its clock ever more seldom.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._wait, self._last_trial = FIRST_WAIT, -math.inf
        self._faults, self._clean_since = 0, clock.now()

    def restart(self, line: Line) -> None:
        """Count the time for which the SPI bus has had no error from now."""
        self._faults, self._clean_since = line.faults, self._clock.now()

    def is_due(self, line: Line) -> bool:
        """Return whether the SPI bus has had no error for the whole of the present wait."""
        if line.faults != self._faults:
            self.restart(line)
        return self._clock.now() >= self._clean_since + self._wait

    def note_trial(self, line: Line) -> None:
        """Note that a higher SPI clock has just been tried, and begin a longer wait."""
        self._wait, self._last_trial = min(_BACK_OFF * self._wait, LONGEST_WAIT), self._clock.now()
        self.restart(line)

    def note_lowering(self) -> None:
        """Note that the SPI clock was lowered. Long after the last trial, the wait starts short."""
        if self._clock.now() > self._last_trial + _PROVEN_AFTER:
            self._wait = FIRST_WAIT


class ClockChoice:
    """Keeps a module at the highest SPI clock at which it answers reliably.

    Errors lower the clock. Interference passes, so the higher clocks are tried again later.
    """

    def __init__(self, wiring: Wiring, clock: Clock) -> None:
        self._wiring = wiring
        self._memory = LineMemory(wiring.port, "spi_clock")
        self._faults = FaultCount(clock)
        self._trials = _TrialSchedule(clock)
        self._is_remembered = False
        self.clocks = list(CLOCKS)
        """The SPI clock rates that are left to try, in hertz and highest first."""
        self.reason = "the usual clock"
        """Why the first of `clocks` is the highest rate to try, in words for the user."""
        if wiring.spi_clock:
            self.clocks, self.reason = [wiring.spi_clock], "--spi-clock"
        elif remembered := self._memory.recall():
            self._is_remembered = True
            self._limit_to(remembered, f"remembered in {self._memory}")

    def choose(self, driver: Driver) -> None:
        """Set a module that was just found on SPI to the highest clock at which it is reliable.

        The clocks are tested from the highest down, even if the module was found at a lower one,
        since it may have missed the earlier probes only because it was still starting.
        """
        self._faults.restart(driver.link)
        self._trials.restart(driver.link)
        if not isinstance(device := driver.wire, SpiDevice):
            return
        self._drop_refused_clocks(device)
        found_at, highest = device.hertz, self.clocks[0]
        for hertz in self.clocks:
            device.hertz = hertz
            if driver.speed.is_sound():
                break
        else:
            device.hertz = found_at
            return  # The errors do not depend on the clock.
        if device.hertz < highest:
            self._limit_to(device.hertz, "the highest clock that holds")
            self._trials.note_lowering()
            if not self._wiring.leave_baud:
                self._is_remembered |= self._memory.keep(device.hertz)
            log.warning(
                "The %s does not answer properly at %s, as over long wires; going down to %s.",
                driver.title,
                in_words(highest),
                in_words(device.hertz),
            )

    def review(self, driver: Driver) -> None:
        """Lower the module's SPI clock after many recent errors, or raise it after long without.

        The card in the field keeps its state.
        """
        if not isinstance(device := driver.wire, SpiDevice) or self._wiring.spi_clock:
            return
        self._drop_refused_clocks(device)
        if self._faults.is_high(driver.link) and self.clocks[1:]:
            failing, device.hertz = in_words(device.hertz), self.clocks[1]
            self._limit_to(device.hertz, "a higher clock had errors")
            self._trials.note_lowering()
            log.warning("SPI has errors at %s; going down to %s.", failing, in_words(device.hertz))
        elif device.hertz < CLOCKS[0] and self._trials.is_due(driver.link):
            self._try_higher_clocks(driver.link, device)
            self._trials.note_trial(driver.link)
            self._faults.restart(driver.link)  # The trial's errors are not the present clock's.

    def _drop_refused_clocks(self, device: SpiDevice) -> None:
        """Stop trying the SPI clocks that the host's controller has refused as too low."""
        if device.lowest > self.clocks[0]:
            refused, taken = in_words(self.clocks[0]), in_words(device.lowest)
            log.warning("The SPI controller refuses %s; using %s.", refused, taken)
            self.reason = "the controller's lowest clock"
        self.clocks = [each for each in self.clocks if each >= device.lowest] or [device.lowest]

    def _try_higher_clocks(self, line: Line, device: SpiDevice) -> None:
        """Raise the SPI clock step by step, for as long as the module answers every test frame.

        No test frame goes to a card, and the first that fails ends the trial.
        """
        best = before = device.hertz
        with suppress(LinkDown):  # The next command will report a dead link.
            for hertz in sorted(each for each in CLOCKS if each > before):
                device.hertz = hertz
                if not all(line.is_heard() for _ in range(_TRIAL_FRAMES)):
                    break
                best = hertz
        device.hertz = best
        if best > before:
            self._limit_to(best, "the highest clock that holds")
            self._raise_the_remembered_clock(best)
            log.info("SPI has had no errors for a while; going up to %s.", in_words(best))

    def _raise_the_remembered_clock(self, hertz: int) -> None:
        """Make sure that the next start of the bridge does not stay below an SPI clock in hertz."""
        if not self._is_remembered or self._wiring.leave_baud:
            return
        if hertz == CLOCKS[0]:
            self._memory.forget()
            self._is_remembered = False
        elif hertz > (self._memory.recall() or hertz):
            self._memory.keep(hertz)

    def _limit_to(self, hertz: int, reason: str) -> None:
        self.clocks = [each for each in CLOCKS if each <= hertz] or [CLOCKS[-1]]
        self.reason = reason
