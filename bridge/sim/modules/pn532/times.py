"""This file has the simulated PN532's durations that its manual limits, but does not fix."""

from bridge.sim.pace import Pace

ACK_TIME = {Pace.SHORTEST: 0.0, Pace.USUAL: 0.0005, Pace.LONGEST: 0.015}
"""The seconds from a command to its ACK frame: 15 ms at most (UM0701-02, 6.2.2.1)."""
START_TIME = {Pace.SHORTEST: 0.0, Pace.USUAL: 0.001, Pace.LONGEST: 0.002}
"""The seconds in which the oscillator starts as the chip wakes: 2 ms at most (6.3.2.3)."""
