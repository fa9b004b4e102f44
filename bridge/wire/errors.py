"""Defines the error for a failure on the host's side of the connection to an RFID module."""

from ifd.errors import LinkDown


class PortFailed(LinkDown):
    """The host's serial port, bus or GPIO line has failed, whatever the state of the module."""
