"""Chooses how long a PN532 on SPI is left alone after a command, before its status is polled.

Some chips lose a command if the poll comes too soon. No document says how soon that is.
"""

SHORT = 0.001
"""The usual pause in seconds, as in Adafruit's library for the Arduino."""
LONG = 0.01
"""The pause in seconds for a chip that needs more than the usual one. This is a guess."""
_LOSSES_TO_STAY_LONG = 3


class StatusPause:
    """Lengthens the pause between a PN532's SPI command and its status poll, if commands get lost.

    The first command gets the long pause, and so does each one that follows a lost command. If
    three commands in a row that had the short pause are lost, the pause stays long.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        """The pause for the latest command, or 0 before the first."""
        self._short_losses = 0

    def choose(self, last_was_lost: bool) -> None:
        """Set the pause for a new command. `last_was_lost` says that the last one got no ACK."""
        if self.seconds == SHORT:
            self._short_losses = self._short_losses + 1 if last_was_lost else 0
        is_in_doubt = last_was_lost or not self.seconds
        self.seconds = LONG if is_in_doubt or self._short_losses >= _LOSSES_TO_STAY_LONG else SHORT
