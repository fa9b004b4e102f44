"""The reader's answer to an APDU, and the one place where a failure becomes a status word."""

import logging
from dataclasses import dataclass

from ifd import errors, secrecy
from ifd.apdu import DIRECT_TRANSMIT, STATUS_OF, Rejected, Status
from ifd.dialects import Dialect

log = logging.getLogger("ifdbridge")


@dataclass(frozen=True, slots=True)
class Answer:
    """The reader's response to an APDU, and the error, if any, that its status word reports."""

    data: bytes
    """The response, with its status word."""
    failure: type[errors.ReaderError] | None = None
    """What the status word stands for, for a transport that can fail a call instead."""


def answer_for(error: errors.ReaderError, apdu: bytes, dialect: Dialect) -> Answer:
    """Return the response to a failed APDU, with the status word of the imitated reader model."""
    kind = errors.kind_of(error)
    status = error.status if isinstance(error, Rejected) else STATUS_OF[kind]
    is_card_command = len(apdu) > 1 and apdu[1] in dialect.not_done_if_unsupported
    if status in dialect.not_done or (status == Status.NOT_SUPPORTED and is_card_command):
        _log_true_cause(error, apdu, status)
        status = Status.NOT_DONE
    reply = error.reply if isinstance(error, errors.Unconfirmed) else b""
    # A program that drives the PN532 looks for a status word, and gives up at a failed call.
    is_direct = apdu.startswith(DIRECT_TRANSMIT) and status == Status.NO_DIAGNOSIS
    return Answer(reply + status.to_bytes(2), errors.InDoubt if is_direct else kind)


def _log_true_cause(error: errors.ReaderError, apdu: bytes, status: int) -> None:
    cause = Status(status).name.lower().replace("_", " ")
    detail = f": {error}" if str(error) and not isinstance(error, Rejected) else ""
    command = secrecy.show_command(apdu[:2], None)
    log.warning("%s got 63 00 for %04X, %s%s.", command, status, cause, detail)
