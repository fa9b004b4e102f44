"""MIFARE Classic's value blocks (MF1S50yyX, 8.6.2.1), in which money must move exactly once."""

from collections.abc import Callable
from functools import partial
from itertools import cycle

from ifd.errors import BadData, Refused, Unsupported
from ifd.formats.geometry import is_trailer
from ifd.formats.opcodes import Mifare
from ifd.formats.value import ValueBlock
from ifd.module import required
from ifd.outcome import Outcome, shown_by
from ifd.sessions.classic import Classic
from ifd.sessions.storage import commit


class ValueBlocks:
    """Reads and changes the value blocks in the authenticated sector of a MIFARE Classic.

    A change raises WriteInDoubt if it may have been made, and any other error if it was not.
    """

    def __init__(self, classic: Classic) -> None:
        self._stay = classic.stay
        self._classic = classic
        self._values = classic.stay.module.values

    def read_value(self, block: int) -> int:
        """Return the signed number that a MIFARE Classic's value block holds."""
        self._require_value_blocks(block)
        return ValueBlock.decode(self._classic.read_block(block)).value

    def store_value(self, block: int, value: int) -> None:
        """Format a MIFARE Classic block as a value block that holds a given number."""
        self._require_value_blocks(block)
        self._classic.write_block(block, bytes(ValueBlock(value, address=block)))

    def add(self, block: int, amount: int, target: int | None = None) -> None:
        """Add to a MIFARE Classic's value block, and store the sum there or in block `target`."""
        self._change_value(Mifare.INCREMENT, block, amount, block if target is None else target)

    def subtract(self, block: int, amount: int, target: int | None = None) -> None:
        """Subtract from a MIFARE Classic's value block, and store the rest there or in `target`."""
        self._change_value(Mifare.DECREMENT, block, amount, block if target is None else target)

    def copy_value(self, source: int, target: int) -> None:
        """Copy a MIFARE Classic's value block to a block of the same sector."""
        self._require_value_blocks(source, target)
        original = ValueBlock.decode(self._classic.read_block(source))
        trailer = self._classic.read_trailer()
        if not all(trailer.lets_decrement(block, self._classic.key) for block in (source, target)):
            raise Refused
        inspect = partial(self._inspect_value, target, None, original)
        if transfer := self._values.transfer_value:
            # Not every module passes RESTORE on. Subtracting 0 does the same, by the same right.
            ways = cycle((Mifare.RESTORE, Mifare.DECREMENT))
            commit(self._stay, lambda: transfer(next(ways), source, 0, target), inspect)
        elif self._values.copy_value:
            commit(self._stay, partial(self._values.copy_value, source, target), inspect)
        elif trailer.lets_write(target, self._classic.key):
            self._classic.write_block(target, bytes(original))
        else:
            raise Unsupported("the card would copy, but this module can only write")

    def _require_value_blocks(self, *blocks: int) -> None:
        """Raise an error unless each MIFARE Classic block is a data block of the open sector."""
        for block in blocks:
            self._classic.check_exists(block)
            if block == 0 or is_trailer(block):
                raise BadData("this block cannot hold a value")
        for block in blocks:
            self._classic.require_open(block)

    def _change_value(self, operation: int, source: int, amount: int, target: int) -> None:
        """Increment or decrement a MIFARE Classic's value exactly once, into block `target`."""
        if amount < 0:
            raise BadData("a negative amount")
        self._require_value_blocks(source, target)
        original = self._classic.read_block(source)
        result = ValueBlock.decode(original).plus(
            amount if operation == Mifare.INCREMENT else -amount
        )
        before = original if target == source else self._classic.read_block(target)
        step: Callable[[], None]
        if self._values.transfer_value:
            step = partial(self._values.transfer_value, operation, source, amount, target)
        elif target == source:
            step = self._step_in_place(operation, source, amount, result)
        else:
            step = self._step_to_another_block(operation, source, target, result)
        inspect = partial(self._inspect_value, target, before, result)
        commit(self._stay, step, inspect, idempotent=target != source)

    def _inspect_value(self, block: int, old: bytes | None, result: ValueBlock) -> Outcome:
        """Read a MIFARE Classic's value block back, and return whether a change of it was made."""
        # A card that keeps the target's own address leaves this in doubt, until the next try.
        return shown_by(self._classic.read_back(block), old, bytes(result))

    def _step_in_place(
        self, operation: int, block: int, amount: int, result: ValueBlock
    ) -> Callable[[], None]:
        """Return the command that changes a value block in place, on a module without TRANSFER.

        Raises Refused if the MIFARE Classic's access bits forbid the change.
        """
        adds = operation == Mifare.INCREMENT
        if arithmetic := self._values.increment if adds else self._values.decrement:
            return partial(arithmetic, block, amount)
        trailer = self._classic.read_trailer()
        if trailer.lets_increment(block, self._classic.key):
            # Every access condition that lets a key increment also lets it write and decrement.
            return self._write_step(block, result)
        if adds or not trailer.lets_decrement(block, self._classic.key):
            raise Refused
        return partial(required(self._values.try_decrement), block, amount)

    def _step_to_another_block(
        self, operation: int, source: int, target: int, result: ValueBlock
    ) -> Callable[[], None]:
        """Return the write that stores a changed value in another MIFARE Classic block.

        This serves a module without TRANSFER. Raises Refused if the access bits would forbid the
        card's own value commands.
        """
        trailer, key = self._classic.read_trailer(), self._classic.key
        may_compute = (
            trailer.lets_increment if operation == Mifare.INCREMENT else trailer.lets_decrement
        )
        if not (may_compute(source, key) and trailer.lets_decrement(target, key)):
            raise Refused
        if not trailer.lets_write(target, key):
            raise Unsupported  # A copy and then a change could be torn apart.
        return self._write_step(target, result)

    def _write_step(self, block: int, result: ValueBlock) -> Callable[[], None]:
        """Return a command that stores a value in a MIFARE Classic block by a plain write."""
        return partial(required(self._stay.module.classic).write_block, block, bytes(result))
