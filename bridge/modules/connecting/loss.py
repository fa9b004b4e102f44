"""Words the message for a connection to an RFID module that broke while it was in use."""

from bridge.modules.driver import Driver
from bridge.wire.bus import I2cDevice, SpiDevice
from bridge.wire.errors import PortFailed
from ifd.errors import LinkDown


def loss_message(port: str, failure: LinkDown, driver: Driver | None) -> str:
    """Return two sentences for the user: how the connection on a port broke, and what to do.

    `driver` is that of the module that had answered there, or None if none had answered yet.
    """
    if driver and not isinstance(failure, PortFailed):
        advice = (
            f"The {driver.title} had answered, so check that its supply holds when the field "
            f"is on, and {_remedy_for_lost_frames(driver)}."
        )
    elif "://" in port:
        advice = "Check the serial server and the network."
    else:
        advice = "Check that the adapter or the bus is still there, and see `sudo dmesg`."
    return f"Lost {port}: {failure}. {advice}"


def _remedy_for_lost_frames(driver: Driver) -> str:
    """Return the change that is most likely to stop a module's frames from being lost."""
    wire = driver.wire
    if isinstance(wire, I2cDevice):
        return "try shorter wires or a longer --i2c-pause"
    if isinstance(wire, SpiDevice):
        if driver.has_busy_line and wire.is_busy is None:
            return "wire BUSY and give --busy-pin, which is the usual wiring"
        return "try shorter wires or a lower --spi-clock"
    if "://" in wire.name:
        return "that the network does not delay its replies"
    can_go_lower = any(rate < wire.baud for rate in driver.baud_codes)
    return "try shorter wires" + (" or a lower --baud" if can_go_lower else "")
