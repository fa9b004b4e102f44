"""Learns how long a PN5180 needs after each of its commands, where its BUSY line is not wired.

The data sheet gives no such times, and the chip loses a frame that comes too early. Each opcode
starts with the 5 ms of pypn5180, the one known driver without BUSY. Its pause gets a step shorter
when no frame was lost after it, and a step longer when one was.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

from bridge.modules.pn5180.protocol import Command
from ifd.module import Clock

CHECKING = (Command.WRITE_REGISTER_MULTIPLE, Command.READ_REGISTER_MULTIPLE)
"""The commands that write and read the check word, by which a lost frame is noticed."""
STEPS = (0.001, 0.002, 0.005, 0.012, 0.025)
"""The pauses that a command can get, in seconds."""
PROVEN_PAUSE = 0.005
"""The seconds that pypn5180 waits after each command."""
_PROVEN, _LONGEST = STEPS.index(PROVEN_PAUSE), len(STEPS) - 1
_TRIAL_USES = 4
"""How often a shorter pause must be used without a loss before its trial has passed."""
_FAILED_TRIALS = 3
"""How many trials in a row must fail before the pause is blamed, and not noise on the bus."""
_FIRST_HOLD, _LONGEST_HOLD = 30.0, 3600.0
"""The seconds until a pause that was blamed is tried again. They double with each failure."""


@dataclass(slots=True)
class _Pause:
    """The pause after one opcode of the PN5180, and the state of its trial."""

    step: int
    """The present pause, as an index into `STEPS`."""
    lowest: int = _LONGEST
    """The index below which the pause is not shortened at present."""
    held_until: float = -math.inf
    hold: float = _FIRST_HOLD
    uses_to_pass: int = 0
    failed_trials: int = 0

    def confirm(self) -> None:
        """Note that no frame was lost after this pause, and try the next shorter one if allowed."""
        if self.uses_to_pass == 1:
            self.failed_trials = 0
        self.uses_to_pass = max(self.uses_to_pass - 1, 0)
        if self.step > self.lowest:
            self.step, self.uses_to_pass = self.step - 1, _TRIAL_USES

    def lengthen(self, now: float, is_suspect: bool) -> None:
        """Take the next longer pause after a loss, and hold it if the shorter one keeps failing."""
        self.step = min(self.step + 1, _LONGEST)
        self.failed_trials += is_suspect and self.uses_to_pass > 0
        self.uses_to_pass = 0
        if self.failed_trials >= _FAILED_TRIALS:
            self.lowest, self.held_until = self.step, now + self.hold
            self.failed_trials = 1  # The next trial is likely to fail too.

    def release(self, now: float) -> None:
        """Let this pause be shortened again, if its hold has ended."""
        if not self.lowest:
            self.hold = _FIRST_HOLD if self.step == self.failed_trials == 0 else self.hold
        elif now >= self.held_until:
            has_failed = self.held_until > -math.inf
            self.lowest, self.hold = 0, min(self.hold * (2 if has_failed else 1), _LONGEST_HOLD)


class Pauses:
    """Keeps the pause after each of a PN5180's opcodes, and adapts it to the frames that are lost.

    No pause is shortened before the first call of `allow_trials`.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._first_step = _PROVEN
        self._pauses: defaultdict[int, _Pause] = defaultdict(lambda: _Pause(self._first_step))
        self._unconfirmed: set[int] = set()

    def seconds(self, opcode: int) -> float:
        """Return the present pause after a command, in seconds."""
        return STEPS[self._pauses[opcode].step]

    def note_sent(self, opcode: int) -> None:
        """Note a command whose pause the next check of the bus will confirm or lengthen."""
        self._unconfirmed.add(opcode)

    def note_success(self) -> None:
        """Note that no frame was lost since the last check, so that shorter pauses are tried."""
        while self._unconfirmed:
            self._pauses[self._unconfirmed.pop()].confirm()

    def note_loss(self) -> None:
        """Lengthen the pause of every command that was sent since the last check of the bus."""
        used = {opcode: self._pauses[opcode] for opcode in self._unconfirmed}
        self._unconfirmed.clear()
        # The checking commands are present at every loss. So that one slow command does not slow
        # them down, they do not fail their trial while another had a shorter pause.
        others = [pause.step for opcode, pause in used.items() if opcode not in CHECKING]
        shortest = min(others, default=_LONGEST)
        for opcode, pause in used.items():
            pause.lengthen(self._clock.now(), opcode not in CHECKING or pause.step <= shortest)

    @property
    def expects_loss(self) -> bool:
        """Whether the PN5180 may lose a frame because a pause after a command was too short.

        That is so if a pause that was just used is still being tested, and failed an earlier test.
        """
        used = (self._pauses[opcode] for opcode in self._unconfirmed)
        return any(pause.uses_to_pass and pause.failed_trials for pause in used)

    def assume_slow_chip(self) -> None:
        """Give every command the next pause above the proven driver's."""
        self._first_step = _PROVEN + 1
        self._pauses.clear()

    def allow_trials(self, opcodes: tuple[int, ...]) -> None:
        """Let these commands' pauses be shortened, unless that has failed lately.

        Call it only when a lost frame would cost nothing but time.
        """
        for opcode in opcodes:
            self._pauses[opcode].release(self._clock.now())

    def is_shortest(self, opcode: int) -> bool:
        """Return whether a command's pause is as short as it may be at present."""
        return self._pauses[opcode].step <= self._pauses[opcode].lowest
