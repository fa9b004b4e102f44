"""The log's explanations of why an APDU cannot reach a smart card through this module."""

import logging

from ifd.module import IsoDepPart
from ifd.settings import Settings

log = logging.getLogger("ifdbridge")


class Warnings:
    """Logs a warning, with advice, when the RFID module cannot handle an APDU for a smart card."""

    def __init__(self, module_title: str, limits: IsoDepPart, settings: Settings) -> None:
        self._title = module_title
        self._limits = limits
        self._settings = settings
        self._has_warned_of_second_card = False

    def second_card(self) -> None:
        """Warn that an APDU is withheld because another card in the field could execute it too.

        The warning is logged only once for each smart card.
        """
        if not self._has_warned_of_second_card:
            log.warning(
                "No APDU is sent: there is a second card, and the %s cannot keep it from running"
                " the APDU too. Present one card alone.",
                self._title,
            )
        self._has_warned_of_second_card = True

    def long_apdu(self, size: int) -> None:
        """Warn that an APDU of `size` bytes is longer than the module can send."""
        cause = f"An APDU of {size} bytes is too long"
        self._too_long(cause, self._limits.max_apdu, apdu=size, reply=0)

    def long_reply(self, size: int) -> None:
        """Warn that an APDU may have failed because its reply of up to `size` bytes did not fit."""
        cause = f"An APDU failed, and its reply of up to {size} bytes may have been too long"
        self._too_long(cause, self._limits.max_reply, apdu=0, reply=size)

    def _too_long(self, cause: str, limit: int, apdu: int, reply: int) -> None:
        others = ", ".join(self._settings.carriers(apdu, reply))
        advice = f" These modules carry it: {others}." if others else ""
        log.warning("%s: the %s carries %d.%s", cause, self._title, limit, advice)
