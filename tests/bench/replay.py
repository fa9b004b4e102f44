"""A script: prints the CPU seconds that umockdev costs the caller of the transfers on stdin.

That is their cost less their cost with an empty ioctl, since the Python around it is ours.
With no pauses the caches stay warm, so this errs on the low side.
"""

import fcntl
import os
import pickle
import sys
import time
from contextlib import suppress

from bridge.wire.linux_buses import LinuxI2c, LinuxSpi


def on_i2c(device, messages):
    address, last = messages[-1]
    if isinstance(last, int):
        device.write_read(address, messages[0][1] if len(messages) > 1 else b"", last)
    else:
        device.write(address, last)


def on_spi(device, transfer):
    device.transfer(*transfer)


def main(bus, node):
    kind, make = {"i2c": (LinuxI2c, on_i2c), "spi": (LinuxSpi, on_spi)}[bus]
    device, transfers = kind(node), pickle.load(sys.stdin.buffer)

    def cpu_for_all():
        began = time.process_time()
        for transfer in transfers:
            with suppress(OSError):  # A busy module refuses its address.
                make(device, transfer)
        return time.process_time() - began

    whole = cpu_for_all()
    fcntl.ioctl = lambda *_: 0
    print(whole - cpu_for_all())


if __name__ == "__main__":
    if "UMOCKDEV_DIR" not in os.environ or "umockdev" not in os.environ.get("LD_PRELOAD", ""):
        sys.exit("this is for a simulated bus only")
    main(*sys.argv[1:])
