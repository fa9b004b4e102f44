"""A stand-in for RPi.GPIO. `mfrc522` uses it only to hold the reset pin high."""

BOARD, BCM, OUT = 10, 11, 0


def getmode():
    return BOARD


def setup(pin, direction):
    pass


def output(pin, level):
    pass


def cleanup():
    pass
