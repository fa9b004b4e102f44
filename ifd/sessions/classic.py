"""MIFARE Classic's value blocks, in which money must move exactly once."""

from collections.abc import Callable
from functools import partial

from ifd.errors import BadData, Refused, Unsupported, WriteInDoubt
from ifd.formats.geometry import is_trailer
from ifd.formats.value import ValueBlock
from ifd.module import BlindDecrement, ValueArithmetic, ValueCopy
from ifd.sessions.classic_blocks import ClassicBlocks


class ClassicSession(ClassicBlocks):
    def read_value(self, block: int) -> int:
        self._require_value_blocks(block)
        return ValueBlock.decode(self._read(block)).value

    def store_value(self, block: int, value: int) -> None:
        self._require_value_blocks(block)
        self._write(block, bytes(ValueBlock(value, address=block)))

    def add(self, block: int, amount: int) -> None:
        self._change_value(block, amount, sign=+1)

    def subtract(self, block: int, amount: int) -> None:
        self._change_value(block, amount, sign=-1)

    def copy_value(self, source: int, target: int) -> None:
        self._require_value_blocks(source, target)
        original = ValueBlock.decode(self._read(source))
        trailer = self._trailer()
        if not all(trailer.lets_decrement(block, self._key) for block in (source, target)):
            raise Refused
        if isinstance(module := self._module, ValueCopy):
            # Cards differ in which address byte they keep, so compare the value alone.
            self._commit(
                partial(module.copy_value, source, target),
                lambda _: self._read(target)[:12] == bytes(original)[:12],
            )
        else:
            self._write(target, bytes(original))

    def _require_value_blocks(self, *blocks: int) -> None:
        for block in blocks:
            self._check_exists(block)
            if block == 0 or is_trailer(block):
                raise BadData("this block cannot hold a value")
        for block in blocks:
            self._require_open(block)

    def _change_value(self, block: int, amount: int, sign: int) -> None:
        if amount < 0:
            raise BadData("a negative amount")
        self._require_value_blocks(block)
        before = ValueBlock.decode(self._read(block))
        after = before.plus(sign * amount)

        def was_written(_: bool) -> bool:
            now = self._read(block)
            if now not in (bytes(before), bytes(after)):
                raise WriteInDoubt  # Torn: the card lost power in the middle of it.
            return now != bytes(before)

        self._commit(self._value_step(block, amount, sign, after), was_written)

    def _value_step(
        self, block: int, amount: int, sign: int, result: ValueBlock
    ) -> Callable[[], None]:
        module = self._module
        if isinstance(module, ValueArithmetic):
            return partial(module.increment if sign > 0 else module.decrement, block, amount)
        trailer = self._trailer()
        if trailer.lets_increment(block, self._key):
            # Under every such condition the key may also write and decrement.
            return partial(self._module.write_block, block, bytes(result))
        if sign > 0 or not trailer.lets_decrement(block, self._key):
            raise Refused
        if isinstance(module, BlindDecrement):
            return partial(module.try_decrement, block, amount)
        raise Unsupported
