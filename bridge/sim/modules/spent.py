"""Where a simulated module's time has gone."""

from dataclasses import dataclass


@dataclass(slots=True)
class Spent:
    """Running totals in seconds. They can overlap: a host may poll while a card answers."""

    #: Bytes on the UART or the bus, in both directions.
    wire: float = 0.0
    #: Frames, their delays, a card's writing and working, and the waits for a silent card.
    air: float = 0.0
    #: The line's `work_time`, and the delays of a module's bus port.
    work: float = 0.0
