"""Moving a module to another baud rate, over a line that may not hold it."""

from bridge.modules.driver import Driver
from bridge.wire.port import Port
from ifd.errors import LinkDown, ReplyLost
from ifd.module import Clock

FAST = 115200

SETTLING_TIME = 0.005
_PERSISTENCE = 2.5
_TRIAL_FRAMES, _TOLERATED_LOSSES = 16, 3


def move(driver: Driver, port: Port, rate: int, clock: Clock) -> bool:
    """Whether module and port are now both at this rate. If not, the port is as it was."""
    old = port.baud
    give_up = clock.now() + _PERSISTENCE
    while port.baud != rate and clock.now() < give_up and driver.request_baud(rate):
        port.baud = rate
        clock.sleep(SETTLING_TIME)
        if not driver.is_heard():
            port.baud = old
    return port.baud == rate


def holds(driver: Driver) -> bool:
    """Whether the line carries the present rate well enough to be worth it."""
    before = driver.line_faults
    for _ in range(_TRIAL_FRAMES):
        try:
            driver.exercise()
        except ReplyLost:
            pass
        except LinkDown:
            return False
        if driver.line_faults - before > _TOLERATED_LOSSES:
            return False
    return True


def port_can_do(port: Port, rate: int) -> bool:
    """Tried before the module is told to go where the adapter could not follow."""
    present = port.baud
    try:
        port.baud = rate
        return port.baud == rate
    except LinkDown:
        return False
    finally:
        port.baud = present


def rates_of(driver: type[Driver]) -> tuple[int, ...]:
    return tuple(driver.baud_codes or driver.factory_rates)


def no_such_rate(driver: type[Driver], rate: int) -> str:
    rates = ", ".join(map(str, rates_of(driver)))
    return f"The {driver.title} cannot run at {rate} baud. It has {rates}."
