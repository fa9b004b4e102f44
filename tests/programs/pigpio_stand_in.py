"""What pn5180pi uses of pigpio, on /dev/spidev0.N and /dev/gpiochip0 and without a daemon."""

from periphery import GPIO, SPI

INPUT, OUTPUT = "in", "out"


class pi:
    def __init__(self):
        self._pins = {}

    def spi_open(self, channel, baud, flags):
        return SPI(f"/dev/spidev0.{channel}", flags & 0x03, baud)

    def spi_write(self, handle, data):
        handle.transfer(bytes(data))

    def spi_read(self, handle, count):
        return count, bytearray(handle.transfer(bytes(count)))

    def set_mode(self, pin, mode):
        self._pins[pin] = GPIO("/dev/gpiochip0", pin, mode)

    def read(self, pin):
        return int(self._pins[pin].read())

    def write(self, pin, level):
        self._pins[pin].write(bool(level))
