"""MIFARE Classic's value blocks, in which money must move exactly once."""

from collections.abc import Callable
from functools import partial
from itertools import cycle

from ifd.errors import BadData, Refused, Unsupported
from ifd.formats.geometry import is_trailer
from ifd.formats.opcodes import Mifare
from ifd.formats.value import ValueBlock
from ifd.outcome import Outcome, shown_by
from ifd.sessions.classic_blocks import ClassicBlocks


class ClassicSession(ClassicBlocks):
    """A Classic on the antenna. A change raises WriteInDoubt, or another error if not made."""

    @property
    def as_classic(self) -> "ClassicSession":
        return self

    def read_value(self, block: int) -> int:
        self._require_value_blocks(block)
        return ValueBlock.decode(self._read(block)).value

    def store_value(self, block: int, value: int) -> None:
        self._require_value_blocks(block)
        self._write(block, bytes(ValueBlock(value, address=block)))

    def add(self, block: int, amount: int, target: int | None = None) -> None:
        self._change_value(Mifare.INCREMENT, block, amount, block if target is None else target)

    def subtract(self, block: int, amount: int, target: int | None = None) -> None:
        self._change_value(Mifare.DECREMENT, block, amount, block if target is None else target)

    def copy_value(self, source: int, target: int) -> None:
        self._require_value_blocks(source, target)
        original = ValueBlock.decode(self._read(source))
        trailer = self._trailer()
        if not all(trailer.lets_decrement(block, self._key) for block in (source, target)):
            raise Refused
        values, inspect = self._module.values, partial(self._inspect_value, target, None, original)
        if transfer := values.transfer_value:
            # Not every module passes RESTORE on. Subtracting 0 does the same, by the same right.
            ways = cycle((Mifare.RESTORE, Mifare.DECREMENT))
            self._commit(lambda: transfer(next(ways), source, 0, target), inspect)
        elif values.copy_value:
            self._commit(partial(values.copy_value, source, target), inspect)
        elif trailer.lets_write(target, self._key):
            self._write(target, bytes(original))
        else:
            raise Unsupported("the card would copy, but this module can only write")

    def _require_value_blocks(self, *blocks: int) -> None:
        for block in blocks:
            self._check_exists(block)
            if block == 0 or is_trailer(block):
                raise BadData("this block cannot hold a value")
        for block in blocks:
            self._require_open(block)

    def _change_value(self, operation: int, source: int, amount: int, target: int) -> None:
        if amount < 0:
            raise BadData("a negative amount")
        self._require_value_blocks(source, target)
        original = self._read(source)
        result = ValueBlock.decode(original).plus(
            amount if operation == Mifare.INCREMENT else -amount
        )
        before = original if target == source else self._read(target)
        step: Callable[[], None]
        if transfer := self._module.values.transfer_value:
            step = partial(transfer, operation, source, amount, target)
        elif target == source:
            step = self._value_step(operation, source, amount, result)
        else:
            step = self._transfer_step(operation, source, target, result)
        inspect = partial(self._inspect_value, target, before, result)
        self._commit(step, inspect, idempotent=target != source)

    def _inspect_value(self, block: int, old: bytes | None, result: ValueBlock) -> Outcome:
        # A card that keeps the target's own address leaves this in doubt, until the next try.
        return shown_by(self._read_back(block), old, bytes(result))

    def _value_step(
        self, operation: int, block: int, amount: int, result: ValueBlock
    ) -> Callable[[], None]:
        values, adds = self._module.values, operation == Mifare.INCREMENT
        if values.increment and values.decrement:
            return partial(values.increment if adds else values.decrement, block, amount)
        trailer = self._trailer()
        if trailer.lets_increment(block, self._key):
            # Under every such condition the key may also write and decrement.
            return partial(self._classic.write_block, block, bytes(result))
        if adds or not trailer.lets_decrement(block, self._key):
            raise Refused
        if values.try_decrement:
            return partial(values.try_decrement, block, amount)
        raise Unsupported

    def _transfer_step(
        self, operation: int, source: int, target: int, result: ValueBlock
    ) -> Callable[[], None]:
        trailer, key = self._trailer(), self._key
        may_compute = (
            trailer.lets_increment if operation == Mifare.INCREMENT else trailer.lets_decrement
        )
        if not (may_compute(source, key) and trailer.lets_decrement(target, key)):
            raise Refused
        if not trailer.lets_write(target, key):
            raise Unsupported  # A copy and then a change could be torn apart.
        return partial(self._classic.write_block, target, bytes(result))
