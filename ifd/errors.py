"""The few ways in which a command for the reader or a card can fail."""


class ReaderError(Exception):
    """The base class of every error with which a command for the reader or a card can fail."""


class Refused(ReaderError):
    """The card has rejected a command or has not answered. Few modules tell the two apart."""


class Garbled(Refused):
    """A card's answer was damaged on the air. So a card is there, and may have run the command."""


class Declined(Refused):
    """The card has rejected a command in an undamaged answer, so nothing has changed on it."""


class CardGone(ReaderError):
    """The card that was announced to PC/SC has left the field, and the command did not reach it."""


class ReplyLost(ReaderError):
    """A request to the RFID module, or its reply, was lost. The module may have run the request."""


class LinkDown(ReaderError):
    """The RFID module has stopped answering, or its port is gone. It may have run the request."""


class InDoubt(ReaderError):
    """A command may have changed the card, and the card has not shown whether it did."""


class WriteInDoubt(InDoubt):
    """A write to a storage card, or an unknown raw frame, may or may not have changed the card."""


class Unconfirmed(WriteInDoubt):
    """A raw frame that the reader does not know got no valid answer, and may have changed the card.

    `reply` is what a PN532 has replied, if there was one.
    """

    def __init__(self, reply: bytes = b"") -> None:
        super().__init__()
        self.reply = reply


class ExchangeInDoubt(InDoubt):
    """A command for a smart card, a SAM, a FeliCa or the module itself may or may not have run."""


class StateLost(ReaderError):
    """A smart card has lost its state since the program last reset it, so the APDU was not sent."""


class Crowded(ReaderError):
    """Another card in the field would run the command too, so nothing was sent."""


class Unsupported(ReaderError):
    """The RFID module or the card does not support the requested operation."""


class WrongLength(ReaderError):
    """A command has a wrong length, or is too long for the module's frames. Nothing was sent."""


class BadData(ReaderError):
    """A command's data is invalid or would harm the card, so nothing was written."""


class NoSuchBlock(ReaderError):
    """The card has no block at the address that a command names."""


def link_failure_behind(error: BaseException | None) -> LinkDown | None:
    """Return the LinkDown error in an exception's chain of causes, or None if there is none."""
    while error is not None and not isinstance(error, LinkDown):
        error = error.__cause__
    return error


def kind_of(error: ReaderError) -> type[ReaderError]:
    """Return the general error class that decides a failure's status word.

    A driver's own subclass counts as its base in this file, and every kind of refusal as Refused.
    """
    classes = (each for each in type(error).__mro__ if issubclass(each, ReaderError))
    kind = next(each for each in classes if each.__module__ == __name__)
    return Refused if issubclass(kind, Refused) else kind
