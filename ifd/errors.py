"""The few ways in which a command fails."""


class ReaderError(Exception):
    """The base of every failure of a command."""


class Refused(ReaderError):
    """The card said no, or nothing. Few modules tell the two apart."""


class Garbled(Refused):
    """An answer came, damaged on the air. So some card is there, and it may have acted."""


class Declined(Refused):
    """The card itself has said no, in a sound answer. So that frame has changed nothing."""


class CardGone(ReaderError):
    """The announced card has left, and this command did not reach it."""


class ReplyLost(ReaderError):
    """The module is there, but the request or its reply was lost. It may have acted."""


class LinkDown(ReaderError):
    """The module has stopped answering, or its port is gone. It may have acted."""


class InDoubt(ReaderError):
    """A command may have changed the card, and the card has not shown whether it did."""


class WriteInDoubt(InDoubt):
    """It was a write to a storage card, or a frame that the reader does not know."""


class Unconfirmed(WriteInDoubt):
    """A frame that the reader does not know got no sound answer. `reply` is what a chip said."""

    def __init__(self, reply: bytes = b"") -> None:
        super().__init__()
        self.reply = reply


class ExchangeInDoubt(InDoubt):
    """It was a command for a smart card, a SAM or a FeliCa, or in the module's own protocol."""


class StateLost(ReaderError):
    """A smart card has lost its state since the program last reset it. Nothing was sent."""


class Crowded(ReaderError):
    """Another card in the field would run the command too, so nothing was sent."""


class Unsupported(ReaderError):
    """This module or this card cannot do that."""


class WrongLength(ReaderError):
    """A length is wrong, or more than the module's frame carries. Nothing was sent."""


class BadData(ReaderError):
    """The data would harm the card, or mean nothing. Nothing was written."""


class NoSuchBlock(ReaderError):
    """The card has no block at this address."""


def link_failure_behind(error: BaseException | None) -> LinkDown | None:
    while error is not None and not isinstance(error, LinkDown):
        error = error.__cause__
    return error


def kind_of(error: ReaderError) -> type[ReaderError]:
    """Which of the classes here it is. A driver may have finer ones."""
    classes = (each for each in type(error).__mro__ if issubclass(each, ReaderError))
    kind = next(each for each in classes if each.__module__ == __name__)
    return Refused if issubclass(kind, Refused) else kind
