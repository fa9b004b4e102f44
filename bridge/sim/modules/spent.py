"""This file keeps account of where a simulated module's time has gone."""

from dataclasses import dataclass


@dataclass(slots=True)
class Spent:
    """These totals give a simulated reader's seconds of host transfers, RF and processing.

    The totals can overlap, since a host may poll the module while a card answers.
    """

    #: The seconds for bytes on the UART or the bus, in both directions.
    wire: float = 0.0
    #: The seconds for RF frames and their delays, a card's writing and working, and the waits for a
    #: silent card.
    air: float = 0.0
    #: The seconds for the line's `work_time`, and for the delays of a module's bus port.
    work: float = 0.0
