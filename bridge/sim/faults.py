"""This file defines the faults of the line to a simulated module, and decides when they happen."""

import math
import random
from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from functools import reduce
from operator import xor


class Fault(StrEnum):
    """A fault is one way in which a frame between the host and a simulated module can go wrong."""

    LOST_REQUEST = "lost-request"
    FLIPPED_REQUEST = "flipped-request"
    NOISY_REQUEST = "noisy-request"
    SILENCE = "silence"
    LOST_REPLY = "lost-reply"
    FLIPPED_REPLY = "flipped-reply"
    NOISY_REPLY = "noisy-reply"
    PIECES = "pieces"
    LATE = "late"


# In seconds: how late a late reply is, how long a silent module hears nothing, and the pause
# between the pieces of a reply.
LATENESS = 1.5
SILENCE = 1.9
PAUSE_BETWEEN_PIECES = 0.02

REQUEST_FAULTS = (Fault.LOST_REQUEST, Fault.FLIPPED_REQUEST, Fault.NOISY_REQUEST, Fault.SILENCE)
REPLY_FAULTS = tuple(fault for fault in Fault if fault not in REQUEST_FAULTS)

_LOSS_WHEN_TOO_FAST = 0.4


@dataclass(slots=True)
class _Planned:
    """This is a simulated transmission fault that is scheduled to hit one host or reader frame.

    `spared` counts the frames that it could hit, but must still let pass unharmed first.
    """

    fault: Fault
    spared: int
    on_write: bool


class Faults:
    """This fault injector picks the frames between host and simulated reader to drop or damage.

    Each frame suffers one of the faults in `kinds` with the probability `rate`. Above the baud rate
    `max_baud`, two frames in five are damaged. Above the baud rate `mute_above` no reply gets
    through, and above `dead_above` no frame in either direction.
    """

    def __init__(self, rate: float = 0.0, seed: int = 0, max_baud: int | None = None) -> None:
        self.rate = rate
        self.kinds = set(Fault) - {Fault.SILENCE}
        self.max_baud = max_baud
        self.mute_above = self.dead_above = math.inf
        self.frames = 0
        self.injected: Counter[Fault] = Counter()
        self._random = random.Random(seed)
        self._planned: list[_Planned] = []

    def plan(self, fault: Fault, *, after: int = 0, on_write: bool = False) -> None:
        """Schedule one simulated transmission fault between the host and the reader module.

        The fault first lets `after` frames pass that it could have hit. With `on_write`, it can hit
        only the replies to commands that wrote to a card.
        """
        if on_write and fault not in REPLY_FAULTS:
            raise ValueError(f"only a reply can be hit on a write: {', '.join(REPLY_FAULTS)}")
        self._planned.append(_Planned(fault, after, on_write))

    def clear(self) -> None:
        """Stop injecting random faults between host and simulated reader, and cancel scheduled
        ones.
        """
        self.rate, self._planned = 0.0, []

    def of_request(self, baud: int) -> Fault | None:
        """Choose the simulated transmission fault, if any, for the host's next request at
        `baud`.
        """
        return self._draw(REQUEST_FAULTS, baud, wrote=False)

    def of_reply(self, baud: int, wrote: bool) -> Fault | None:
        """Choose the simulated transmission fault, if any, for the reader module's next reply.

        `wrote` says whether the reply is to a command that wrote to a card.
        """
        return self._draw(REPLY_FAULTS, baud, wrote)

    def damage(self, frame: bytes, fault: Fault | None) -> bytes:
        """Return a frame as it arrives after a simulated fault drops it, corrupts it or adds
        noise.
        """
        match fault:
            case Fault.LOST_REQUEST | Fault.LOST_REPLY:
                return b""
            case Fault.FLIPPED_REQUEST | Fault.FLIPPED_REPLY if frame:
                bit = self._random.randrange(8 * len(frame))
                return (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
            case Fault.NOISY_REQUEST | Fault.NOISY_REPLY:
                return self._random.randbytes(self._random.randint(1, 24)) + frame
        return frame

    def cut(self, frame: bytes) -> bytes:
        """Cut a simulated reader's I2C or SPI reply at a random byte, and pad it with FF.

        FF is what an undriven data line reads. This is how `Fault.PIECES` shows on these buses. The
        cut is never made where a sum or an XOR checksum would still match by chance, since no host
        could detect that.
        """
        cuts = [frame[:size].ljust(len(frame), b"\xff") for size in range(1, len(frame))]
        evident = [
            cut
            for cut in cuts
            if reduce(xor, cut + frame) and (sum(cut[:-1]) - sum(frame[:-1])) & 0xFF
        ]
        return self._random.choice(evident or [b"\xff" * len(frame)])

    def _draw(self, possible: tuple[Fault, ...], baud: int, wrote: bool) -> Fault | None:
        self.frames += 1
        fault = self._next_planned(possible, wrote)
        if possible is REPLY_FAULTS and baud > min(self.mute_above, self.dead_above):
            fault = Fault.LOST_REPLY
        elif baud > self.dead_above:
            fault = Fault.LOST_REQUEST
        if fault is None and self.max_baud and baud > self.max_baud:
            flip = Fault.FLIPPED_REPLY if possible is REPLY_FAULTS else Fault.FLIPPED_REQUEST
            fault = flip if self._random.random() < _LOSS_WHEN_TOO_FAST else None
        if fault is None and self.rate and self._random.random() < self.rate:
            kinds = [kind for kind in possible if kind in self.kinds]
            fault = self._random.choice(kinds) if kinds else None
        if fault:
            self.injected[fault] += 1
        return fault

    def _next_planned(self, possible: tuple[Fault, ...], wrote: bool) -> Fault | None:
        for plan in self._planned:
            if plan.fault in possible and (wrote or not plan.on_write):
                if not plan.spared:
                    self._planned.remove(plan)
                    return plan.fault
                plan.spared -= 1
        return None
