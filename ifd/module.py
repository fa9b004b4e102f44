"""What the reader needs of a module. A driver says what it can do by what it implements.

No method repeats a card command; only `poll` and `wake` try more than once.
Each may raise `Refused`, after which the card is taken to be idle, `ReplyLost` and `LinkDown`.
"""

from typing import ClassVar, Protocol, runtime_checkable

from atr.card import Card, Family
from ifd.effort import Patience
from ifd.formats.trailer import Key


class Clock(Protocol):
    """Time is handed in, to drivers too, so that tests and simulations can own it."""

    def now(self) -> float:
        """Seconds from any fixed start."""

    def sleep(self, seconds: float, /) -> None: ...


class Module(Protocol):
    title: ClassVar[str]
    families: tuple[Family, ...]
    """All that it can poll."""
    quick_families: tuple[Family, ...]
    """Those that it polls without blocking."""
    polls_are_short: bool
    """Whether polling one family more often gains more than it takes from the others."""
    activating_commands: frozenset[int]
    """The native commands after which another card may be active, or none."""

    @property
    def patience(self) -> Patience:
        """The deadline that the reader's tries share with the module's own."""

    @property
    def field_resets(self) -> int:
        """How often it has dropped the field, which gives some cards a new UID."""

    @property
    def spare_tries(self) -> int:
        """How many more tries a refusal needs, where a fault of the bus can pass for one."""

    @property
    def field_is_weak(self) -> bool:
        """Whether a card has lately missed frames, so that a refusal may be none."""

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        """Look once for an idle or halted card of this family, and activate it."""

    def wake(self, card: Card) -> Card | None:
        """Find this card among any others, whatever its state, and activate it anew.

        None means that it has left. The card loses its state. The field stays on where the module
        allows; where it does not, a random UID changes.
        """

    def set_field(self, on: bool) -> None:
        """When this returns with the field off, any card has lost power."""

    def ping(self) -> None:
        """Exchange a frame with the module that no card notices."""

    def serial_number(self) -> str:
        """Or whatever else tells this module from its like."""

    def native(self, command: int, data: bytes) -> bytes:
        """Any command of the module's own protocol. Returns its status and its data."""


@runtime_checkable
class ClassicModule(Module, Protocol):
    proves_keys: bool
    """False where `authenticate` only notes the key for the commands that follow."""

    def authenticate(self, block: int, key: Key) -> None: ...

    def read_block(self, block: int) -> bytes: ...

    def write_block(self, block: int, data: bytes) -> None: ...


@runtime_checkable
class RunReader(Protocol):
    def read_run(self, first: int) -> bytes | None:
        """This block and some more of its sector; None, unsent, if no run can start here."""


@runtime_checkable
class RunWriter(Protocol):
    def can_write_run(self, first: int, count: int) -> bool: ...

    def write_run(self, first: int, data: bytes) -> None:
        """A failure may leave some of the blocks written."""


@runtime_checkable
class ValueArithmetic(Protocol):
    """Has the card itself add and subtract, and store the result in the same block."""

    def increment(self, block: int, amount: int) -> None: ...

    def decrement(self, block: int, amount: int) -> None: ...


@runtime_checkable
class ValueTransfer(Protocol):
    def transfer_value(self, operation: int, source: int, amount: int, target: int) -> None:
        """An increment, decrement or restore, and its transfer to any block of the sector."""


@runtime_checkable
class BlindDecrement(Protocol):
    """For a module that cannot be sure which of its commands subtracts."""

    def try_decrement(self, block: int, amount: int) -> None:
        """Call only if the key may not increment, so that a wrong guess is refused.

        The call after a refusal makes the other guess.
        """


@runtime_checkable
class ValueCopy(Protocol):
    def copy_value(self, source: int, target: int) -> None: ...


@runtime_checkable
class Type2Module(Module, Protocol):
    """Ultralight and NTAG."""

    def read_pages(self, first: int) -> bytes:
        """Four pages."""

    def write_page(self, page: int, data: bytes) -> None: ...


@runtime_checkable
class NtagModule(Protocol):
    def ntag_command(self, frame: bytes) -> bytes:
        """GET_VERSION, FAST_READ of up to 15 pages, PWD_AUTH, READ_CNT or READ_SIG."""

    def select_sector(self, sector: int) -> None: ...


@runtime_checkable
class FrameModule(Protocol):
    def exchange_frame(self, frame: bytes) -> bytes:
        """Any frame for a type A storage card, without CRC. It may hold a secret."""


@runtime_checkable
class FrontEndModule(Protocol):
    def exchange_bits(
        self, frame: bytes, last_bits: int, parity: bool, disturbs: bool
    ) -> tuple[bytes, int]:
        """These very bits, with no CRC added; the answer, and the bits of its last byte.

        `disturbs` says that afterwards any card may be in any state.
        """


@runtime_checkable
class TopazModule(Module, Protocol):
    def read_topaz(self) -> bytes:
        """All 120 bytes."""

    def write_topaz(self, address: int, value: int) -> None: ...


@runtime_checkable
class IsoDepModule(Module, Protocol):
    """ISO 14443-4. The module does the block protocol."""

    @property
    def max_apdu(self) -> int: ...

    def exchange_apdu(self, apdu: bytes, timeout: float) -> bytes:
        """After a failure, no further APDU may follow until the card has been woken."""


@runtime_checkable
class PresenceModule(Protocol):
    def check_presence(self) -> None:
        """Have an ISO 14443-4 card answer below the level of APDUs, or raise `Refused`."""


@runtime_checkable
class ChipModule(Protocol):
    """Is the chip that direct transmit addresses, or has one."""

    def chip_command(self, command: int, data: bytes, timeout: float) -> bytes:
        """`activating_commands` holds for these too."""


@runtime_checkable
class FelicaModule(Module, Protocol):
    def exchange_felica(self, frame: bytes) -> bytes:
        """Both frames begin with their length."""


@runtime_checkable
class VicinityModule(Module, Protocol):
    """ISO 15693."""

    def vicinity_command(self, uid: bytes, command: int, parameters: bytes) -> bytes:
        """A command of the standard, addressed to this tag. Returns the reply after its flags."""


@runtime_checkable
class SrModule(Module, Protocol):
    """ST's SR family."""

    def read_sr_block(self, block: int) -> bytes: ...

    def write_sr_block(self, block: int, data: bytes) -> None:
        """The tag does not confirm a write, so success proves nothing."""


@runtime_checkable
class SamModule(Protocol):
    def reset_sam(self) -> bytes | None:
        """The ATR, if there is a SAM."""

    def exchange_sam(self, apdu: bytes, timeout: float) -> bytes: ...


@runtime_checkable
class SignalModule(Protocol):
    def set_leds(self, red: bool, green: bool) -> None: ...

    def beep(self, seconds: float) -> None:
        """May return before the sound has ended."""
