"""This file times the bytes that leave or enter the simulated MFRC522's FIFO during a frame."""

from dataclasses import dataclass


@dataclass(slots=True)
class FifoFlow:
    """This object moves a frame's bytes between the MFRC522's FIFO and the air, one at a time.

    The first byte is due at the time `first`, and each further one `byte_time` seconds later.
    """

    data: bytes
    first: float
    byte_time: float
    is_incoming: bool
    #: How many bytes of `data` have been moved so far.
    moved: int = 0

    def move(self, fifo: bytearray, now: float) -> None:
        """Put the frame's bytes that are due by the time `now` into the FIFO, or take them out."""
        due = int(max(0, min((now - self.first) / self.byte_time + 1, len(self.data))))
        if due <= self.moved:
            return
        if self.is_incoming:
            fifo += self.data[self.moved : due]
        else:
            del fifo[: due - self.moved]
        self.moved = due
