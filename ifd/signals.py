"""LEDs and buzzer, as the ACR122U's API describes them in 6.2."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from ifd.effort import retry
from ifd.errors import ReplyLost
from ifd.module import Clock, SignalPart

RED, GREEN = 0x01, 0x02
MAX_BLINKING = 30.0
"""Seconds. The reader does nothing else meanwhile, and the command could ask for hours."""
_BOTH = RED | GREEN
_UNIT = 0.1


def final_state(leds: int, control: int) -> int:
    mask = control >> 2 & _BOTH
    return leds & ~mask | control & mask


def show(module: SignalPart, leds: int) -> None:
    retry(partial(module.set_leds, bool(leds & RED), bool(leds & GREEN)))


def sound(module: SignalPart, seconds: float) -> None:
    with suppress(ReplyLost):  # A missing beep is better than a double one.
        module.beep(seconds)


def blink(module: SignalPart, clock: Clock, leds: int, control: int, timing: bytes) -> None:
    give_up = clock.now() + MAX_BLINKING
    for state, seconds, buzzing in _phases(leds, control, timing):
        end = min(clock.now() + seconds, give_up)
        show(module, state)
        if buzzing:
            sound(module, min(seconds, max(0, give_up - clock.now())))
        clock.sleep(max(0, end - clock.now()))
        if clock.now() >= give_up:
            return


def _phases(leds: int, control: int, timing: bytes) -> Iterator[tuple[int, float, bool]]:
    first, second, repetitions, buzzer = timing
    mask = control >> 6
    initial = leds & ~mask | control >> 4 & mask
    for _ in range(repetitions):
        if first:
            yield initial, first * _UNIT, bool(buzzer & 1)
        if second:
            yield initial ^ mask, second * _UNIT, bool(buzzer & 2)
