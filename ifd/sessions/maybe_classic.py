"""Cards that were not announced as a Classic, and may be one. The card decides.

They are tried as a Classic when a program sends a key, and only if that costs them nothing.
"""

from collections.abc import Callable
from dataclasses import replace

from atr.card import CLASSIC_KINDS, Kind, kind_of_sak
from ifd.errors import NoSuchBlock, Refused, Unsupported
from ifd.formats.trailer import Key
from ifd.sessions.classic import ClassicSession
from ifd.sessions.iso_dep import IsoDepSession
from ifd.sessions.session import T
from ifd.sessions.two_sided import TwoSided
from ifd.sessions.type2 import Type2Session


class _MaybeClassic(TwoSided):
    @property
    def as_classic(self) -> ClassicSession | None:
        return self._other.as_classic if self._other else None

    def activate(self) -> None:
        if self._other:
            self._other.activate()
        else:
            super().activate()

    def note_native_command(self, activating: bool) -> None:
        if self._other:
            self._other.note_native_command(activating)
        else:
            super().note_native_command(activating)

    def read(self, block: int, length: int) -> bytes:
        return self._other.read(block, length) if self._other else super().read(block, length)

    def write(self, block: int, data: bytes) -> None:
        if self._other:
            self._other.write(block, data)
        else:
            super().write(block, data)

    def drop_read_ahead(self) -> None:
        if self._other:
            self._other.drop_read_ahead()

    def _new_classic(self) -> ClassicSession:
        if self._module.classic is None:
            raise Unsupported
        kind = kind_of_sak(self.card.sak or 0)
        card = replace(self._last_seen, kind=kind if kind in CLASSIC_KINDS else Kind.CLASSIC_1K)
        classic = ClassicSession(card, self._module, self._clock, self._settings)
        classic.invalidate()
        self.invalidate()
        return classic


class Sak00Session(_MaybeClassic, Type2Session):
    """A Type 2 tag, or a Classic's clone. The first command that it takes settles which."""

    _is_type_2 = False

    def authenticate(self, block: int, key: Key) -> None:
        if self._other:
            self._other.authenticate(block, key)
            return
        if self._is_type_2 or self._has_unknown_state:
            raise Unsupported
        classic = self._new_classic()
        try:
            classic.authenticate(block, key)
        except (Refused, NoSuchBlock):
            if len(self.card.uid) > 4:  # Then it is far more likely a tag than a wrong key.
                raise Unsupported from None
            raise
        finally:
            if classic.gone or classic.is_authenticated:
                self._other = classic

    def _attempt(self, action: Callable[[], T]) -> T:
        result = super()._attempt(action)
        self._is_type_2 = True
        return result


class DualSession(_MaybeClassic, IsoDepSession):
    """A type A smart card, which may hold a Classic whatever its SAK says.

    It is that Classic from a key until an APDU or a reset.
    """

    def authenticate(self, block: int, key: Key) -> None:
        if self._other is None:
            if self._state.is_used:
                raise Unsupported("the smart card would lose its state")
            self.activate()
            classic = self._new_classic()
            self._drop_field()  # In ISO 14443-4 it ignores a request.
            self._other = classic
        self._other.authenticate(block, key)

    def exchange(self, apdu: bytes, timeout: float) -> bytes:
        self._turn_back()
        return super().exchange(apdu, timeout)

    def reset(self) -> None:
        self._turn_back()
        super().reset()

    def invalidate(self) -> None:
        self._turn_back()
        super().invalidate()
