"""The trials that write, add, subtract and copy in an empty block of a MIFARE Classic."""

from collections.abc import Iterator
from contextlib import contextmanager

from bridge.errors import BridgeError
from bridge.jobs.verify.subject import DATA_SECTORS, FACTORY_KEY, Needs, Subject, needs
from bridge.jobs.verify.trial import Trial
from ifd.errors import ReaderError
from ifd.formats.geometry import BLOCK_SIZE, trailer_of
from ifd.formats.opcodes import Mifare
from ifd.formats.trailer import Trailer
from ifd.sessions.classic import Classic
from ifd.sessions.classic_values import ValueBlocks

_EMPTY, _PATTERN = bytes(BLOCK_SIZE), b"ifdbridge verify"
_PUT_BACK_TRIES = 3


@contextmanager
def scratch_block(subject: Subject) -> Iterator[tuple[Classic, int]]:
    """Yield an object for MIFARE Classic commands, and the number of an empty block to test on.

    The block is zeroed again at the end, even if the test fails. Raises Needs, which skips the
    test, unless the user gave --write.
    """
    needs(subject.may_write, "--write")
    card, block = subject.classic(), _empty_block(subject)
    try:
        yield card, block
    finally:
        _put_back(card, block)


def _empty_block(subject: Subject) -> int:
    """Return the number of an all-zero MIFARE Classic block that the factory key may change."""
    card = subject.classic()
    for first in filter(subject.opens, DATA_SECTORS):
        trailer = Trailer(card.read(trailer_of(first), BLOCK_SIZE))
        for block in range(first, trailer_of(first)):
            # A key that may add may also read, write, subtract and copy.
            if trailer.lets_increment(block, FACTORY_KEY) and _holds(card, block, _EMPTY):
                return block
    raise Needs("a Classic with an empty block that the factory key opens")


def _put_back(card: Classic, block: int) -> None:
    """Write zeros to a MIFARE Classic block that a write test has used, and read them back.

    Raises BridgeError if that has not succeeded after three tries.
    """
    for _ in range(_PUT_BACK_TRIES):
        try:
            card.authenticate(block, FACTORY_KEY)
            if _holds(card, block, _EMPTY):
                return
            card.write(block, _EMPTY)
        except ReaderError:
            continue
    raise BridgeError(
        f"Block {block} could not be put back. It was all zeros, and may now hold test data."
    )


def _holds(card: Classic, block: int, data: bytes) -> bool:
    """Return whether a MIFARE Classic's block holds the given data, read from the card itself."""
    card.drop_read_ahead()
    return card.read(block, BLOCK_SIZE) == data


def writes(subject: Subject) -> bool:
    """Return whether a pattern written to an empty MIFARE Classic block reads back the same."""
    with scratch_block(subject) as (card, block):
        card.write(block, _PATTERN)
        subject.interrupt()
        return _holds(card, block, _PATTERN)


def _changes_by(change: int, subject: Subject) -> bool:
    """Return whether adding `change` to a MIFARE Classic value block gives the right sum.

    The block starts at 100. A `change` of zero tests copying the value onto itself.
    """
    with scratch_block(subject) as (card, block):
        values = ValueBlocks(card)
        values.store_value(block, 100)
        subject.interrupt()
        if change > 0:
            values.add(block, change)
        elif change < 0:
            values.subtract(block, -change)
        # The driver is called directly, since the session would skip a copy that changes nothing.
        elif subject.driver.values.transfer_value:
            subject.driver.values.transfer_value(Mifare.RESTORE, block, 0, block)
        elif subject.driver.values.copy_value:
            subject.driver.values.copy_value(block, block)
        else:
            values.copy_value(block, block)
        return values.read_value(block) == 100 + change


def copies(subject: Subject) -> bool:
    """Return whether a MIFARE Classic value block keeps its value when it is copied onto itself."""
    return _changes_by(0, subject)


WRITES = (
    Trial("A block reads as it was written.", writes, repeatable=False),
    Trial("Adding 7 to 100 gives 107.", lambda each: _changes_by(7, each), repeatable=False),
    Trial("Subtracting 7 from 100 gives 93.", lambda each: _changes_by(-7, each), repeatable=False),
    Trial("A value that is copied stays the same.", copies),
)
