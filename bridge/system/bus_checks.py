"""The checks of `ifdbridge doctor` for a module that is wired to a Raspberry Pi's pins."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bridge.filesystem import read_file
from bridge.system.finding import Finding, Level

I2C_ADAPTERS = Path("/sys/class/i2c-dev")

_USUAL_HERTZ, _SAFE_HERTZ = 100_000, 10_000


def check_clock_stretching(device: Path) -> Iterator[Finding]:
    """Yield a warning if an I2C device node is on a Raspberry Pi's controller at over 10 kHz.

    That controller mishandles clock stretching, which a PN532 uses.
    """
    adapter, name, hertz = I2C_ADAPTERS / device.name, "", _USUAL_HERTZ
    with suppress(OSError):
        name = read_file(adapter / "name").decode(errors="replace")
        hertz = int.from_bytes(read_file(adapter / "device/of_node/clock-frequency"))
    if name.startswith("bcm2835") and hertz > _SAFE_HERTZ:
        text = f"The controller of {device} mishandles clock stretching, which a PN532 does"
        fix = (
            "If frames get lost, use SPI, or add dtparam=i2c_arm_baudrate=10000 or "
            "dtoverlay=i2c-gpio,i2c_gpio_sda=2,i2c_gpio_scl=3 to /boot/firmware/config.txt."
        )
        yield Finding(Level.WARNING, "port", text, fix)
