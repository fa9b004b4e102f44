"""What the reader needs of a module. A driver says what it can do by what it implements.

A method makes one attempt, and never repeats a card command; only `poll` and `wake` try again.
Each may raise, from `ifd.errors`:

    Refused                   the card said no, or nothing; it is then taken to be idle
    Garbled                   a Refused, where the module has heard a damaged answer
    ReplyLost                 a frame to or from the module was lost; the card may have acted
    LinkDown                  the module or its port is gone
    WrongLength, Unsupported  only if nothing was sent to the card
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, Protocol, TypeVar

from atr.card import Card, Family
from ifd.effort import Deadline
from ifd.errors import Unsupported
from ifd.formats.trailer import Key

log = logging.getLogger("ifdbridge")

BASE_RATE = 106
AIR_RATES = (BASE_RATE, 212, 424)
"""In kbit/s. ISO 14443 codes each by its place here."""


class Clock(Protocol):
    """Time is handed in, to drivers too, so that tests and simulations can own it."""

    def now(self) -> float:
        """Return the seconds since any fixed moment."""

    def sleep(self, seconds: float, /) -> None: ...


class WaitPart(Protocol):
    """Looks for a card by itself, while the host sleeps."""

    waits_for: tuple[Family, ...]

    def keep_waiting(self, family: Family) -> bool:
        """Begin a wait of a moment, or see how it stands. Returns at once whether it goes on.

        Once it has ended, `poll` gives what it has found. Any other call ends it too.
        """


@dataclass(slots=True)
class Assumption:
    """What a driver takes on trust, and what this module has shown of it so far."""

    claim: str
    """As `verify` words it."""
    holds: bool | None = None

    def give_up(self, loss: str) -> None:
        """It is broken, and there is no other way. The log says so once."""
        if self.holds is not False:
            log.warning(
                '%s: this module seems to break the assumption "%s" Run `ifdbridge verify`.',
                loss,
                self.claim,
            )
        self.holds = False


class Step(Enum):
    """What a session may ask of a module that rests on an `Assumption`."""

    TYPE_B_APDU = auto()
    SECTOR_SELECT = auto()
    PRESENCE_CHECK = auto()


class ClassicPart(Protocol):
    """Reads and writes MIFARE Classic."""

    proves_keys: bool
    """False where `authenticate` only notes the key for the commands that follow."""

    def authenticate(self, block: int, key: Key) -> None:
        """Open this block's sector. Raises Refused for a wrong key, if `proves_keys`."""

    def read_block(self, block: int) -> bytes:
        """Return the 16 bytes of a block in the open sector."""

    def write_block(self, block: int, data: bytes) -> None:
        """Write 16 bytes to a block in the open sector."""


class RunPart(Protocol):
    """Reads and writes several Classic blocks with one command."""

    def read_run(self, first: int) -> bytes | None:
        """Return this block and more of its sector; or None, sending nothing, if it cannot."""

    def can_write_run(self, first: int, count: int) -> bool:
        """Whether `write_run` takes `count` blocks from `first` on. Sends nothing."""

    def write_run(self, first: int, data: bytes) -> None:
        """Write the blocks from `first` on. A failure may leave some of them written."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ValuePart:
    """A module's commands for a MIFARE Classic's value blocks. Each that it lacks is None.

    The reader composes a missing command from reads and writes, where the card allows that.
    """

    transfer_value: Callable[[int, int, int, int], None] | None = None
    """Sends the card INCREMENT, DECREMENT or RESTORE, and then TRANSFER to any block of the sector.

    The arguments are the `Mifare` opcode, the source block, the amount and the target block.
    """
    increment: Callable[[int, int], None] | None = None
    """Has the card add to a value block in place. The arguments are the block and the amount."""
    decrement: Callable[[int, int], None] | None = None
    """Has the card subtract from a value block in place, given the block and the amount."""
    try_decrement: Callable[[int, int], None] | None = None
    """Stands in for `decrement` on a module whose manual leaves open which command subtracts.

    After a refusal, the next call tries the other command. It is called only if the key may not
    increment, so that the card refuses a wrong guess.
    """
    copy_value: Callable[[int, int], None] | None = None
    """Has the card copy a value block within its sector, given the source and the target block."""


class Type2Part(Protocol):
    """Reads and writes Ultralight and NTAG."""

    def read_pages(self, first: int) -> bytes:
        """Return the 16 bytes of four pages, from `first` on."""

    def write_page(self, page: int, data: bytes) -> None:
        """Write four bytes to a page."""


class NtagPart(Protocol):
    """Has the commands that an NTAG adds to an Ultralight's."""

    def ntag_command(self, frame: bytes) -> bytes:
        """Send a frame, without CRC, and return the answer.

        It is GET_VERSION, FAST_READ of up to 15 pages, PWD_AUTH, READ_CNT or READ_SIG.
        """

    def select_sector(self, sector: int) -> None:
        """Switch an NTAG I2C to this sector, by both packets of SECTOR_SELECT.

        The tag confirms by silence, so success proves nothing.
        """


class FramePart(Protocol):
    """Sends any frame to a type A storage card."""

    def exchange_frame(self, frame: bytes) -> bytes:
        """Send a frame, which may hold a secret, and return the answer. Neither has a CRC."""


class BitPart(Protocol):
    """Sends frames bit for bit."""

    def exchange_bits(
        self, family: Family, frame: bytes, last_bits: int, parity: bool, disturbs: bool
    ) -> tuple[bytes, int]:
        """Send these bits, adding no CRC. Return the answer, and the bits of its last byte.

        0 bits means all eight. `disturbs` says that afterwards any card may be in any state.
        """


class TopazPart(Protocol):
    """Reads and writes Topaz, the NFC Forum's Type 1 tag."""

    def read_topaz(self) -> bytes:
        """Return all 120 bytes of the tag."""

    def write_topaz(self, address: int, value: int) -> None:
        """Erase and write the byte at this address."""


class IsoDepPart(Protocol):
    """Exchanges APDUs with a smart card, and does the block protocol of ISO 14443-4."""

    @property
    def max_apdu(self) -> int:
        """The length of the longest APDU that it can send."""

    @property
    def max_reply(self) -> int:
        """That of the longest reply, with its status word. A longer one is Refused."""

    def exchange_apdu(self, apdu: bytes, timeout: float) -> bytes:
        """Send one APDU, and return the reply that comes within `timeout` seconds.

        After a failure, no further APDU may follow until the card has been woken.
        """


class LateRatsPart(Protocol):
    """Has no true SAK, so that what it has found as a Classic may be a smart card."""

    @property
    def doubts_sak(self) -> bool:
        """False once the module has told a smart card rightly."""

    def offer_rats(self, card: Card) -> Card | None:
        """Return the selected card as a smart card, or else selected anew. None if it has left."""


class PresencePart(Protocol):
    """Checks on a smart card without sending it an APDU."""

    def check_presence(self) -> None:
        """Have the card answer a block that changes nothing. Raises Refused if it does not."""


class Pn532Part(Protocol):
    """Is a PN532 or has one, which direct transmit can address."""

    def chip_command(self, command: int, data: bytes, timeout: float) -> bytes:
        """Send a PN532 command, and return its reply's data. `activating_commands` applies."""

    def restore_chip(self) -> None:
        """Undo what such commands have set in the chip. Its own commands do so first, too."""


class FelicaPart(Protocol):
    """Exchanges frames with a FeliCa."""

    def exchange_felica(self, frame: bytes) -> bytes:
        """Send a frame and return the answer. Both begin with their length."""


class VicinityPart(Protocol):
    """Sends commands to ISO 15693 tags."""

    def vicinity_command(self, uid: bytes, command: int, parameters: bytes) -> bytes:
        """Send a `Vicinity` command to the tag with this UID. Return the reply after its flags."""

    @property
    def exchange_vicinity(self) -> Callable[[bytes], bytes] | None:
        """The function that sends a tag any frame, or None if the module has only fixed commands.

        It returns the reply with its flags, even if that is an error. Neither has a CRC.
        """


class SrPart(Protocol):
    """Reads and writes ST's SR512 and its relatives."""

    def read_sr_block(self, block: int) -> bytes:
        """Return the four bytes of a block."""

    def write_sr_block(self, block: int, data: bytes) -> None:
        """Write four bytes to a block. The tag does not confirm, so success proves nothing."""


class SamPart(Protocol):
    """Has a slot for a contact SAM."""

    def reset_sam(self) -> bytes | None:
        """Reset the SAM and return its ATR, or None if the slot is empty."""

    def exchange_sam(self, apdu: bytes, timeout: float) -> bytes:
        """Send the SAM one APDU, and return the reply that comes within `timeout` seconds."""


class SignalPart(Protocol):
    """Has LEDs and a buzzer."""

    def set_leds(self, red: bool, green: bool) -> None:
        """Switch each LED on or off."""

    def beep(self, seconds: float) -> None:
        """Sound the buzzer for so long. May return before the sound has ended."""


class Module(Protocol):
    """What every driver has: finding cards, and switching the field."""

    title: ClassVar[str]
    has_field_switch: ClassVar[bool]
    """Whether the module has a command that switches its RF field off and on."""
    families: tuple[Family, ...]
    """All the families that it can poll."""
    quick_families: tuple[Family, ...]
    """Those that it polls without blocking."""
    hears_noise_in: tuple[Family, ...]
    """Those in which `wake` can tell a garbled answer from none, and so waits for noise to end."""
    polls_are_short: bool
    """Whether polling one family more often gains more than it takes from the others."""
    activating_commands: frozenset[int]
    """The native commands after which another card may be active, or none."""
    assumptions: Mapping[Step, Assumption]
    """What each uncertain step rests on. Driver and sessions both note there what they learn."""

    # The module's abilities. A part that it lacks is None.
    classic: ClassicPart | None
    runs: RunPart | None
    type2: Type2Part | None
    ntag: NtagPart | None
    frames: FramePart | None
    bits: BitPart | None
    topaz: TopazPart | None
    iso_dep: IsoDepPart | None
    late_rats: LateRatsPart | None
    presence: PresencePart | None
    pn532: Pn532Part | None
    felica: FelicaPart | None
    vicinity: VicinityPart | None
    sr: SrPart | None
    sam: SamPart | None
    signals: SignalPart | None
    waiter: WaitPart | None
    values: ValuePart

    @property
    def deadline(self) -> Deadline:
        """The deadline that the reader's tries share with the module's own."""

    @property
    def field_resets(self) -> int:
        """How often the driver has dropped the field, which gives some cards a new UID."""

    @property
    def spare_tries(self) -> int:
        """How often to try a refused command again, because a bus fault looks like a refusal."""

    @property
    def field_is_weak(self) -> bool:
        """Whether a card has lately missed frames, so that a refusal may be a lost frame."""

    @property
    def air_rate(self) -> int:
        """That of the active smart card, in kbit/s."""

    @property
    def air_rate_has_failed(self) -> bool:
        """Whether a raised rate has lost a frame, so that `wake` would go back to the base rate."""

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        """Look once for an idle or halted card of this family, and activate it; or return None.

        A card that is both a Classic and a smart card gets RATS only with `prefer_iso_dep`.
        """

    def look(self, family: Family) -> Card | None:
        """Make one try at an idle or halted card, as `poll` does, but leave the field as it is."""

    def wake(self, card: Card, at_least: float = 0.0) -> Card | None:
        """Find this card among any others, whatever its state, and activate it anew.

        None means that it has left, and comes only after `at_least` seconds. The card loses its
        state. The field stays on where the module allows; where it does not, a random UID changes,
        and the result's `steady_bytes` say how.
        """

    def set_field(self, on: bool) -> None:
        """Switch the field. Return from switching it off only once any card has lost power."""

    def ping(self) -> None:
        """Exchange a frame with the module that no card notices."""

    def serial_number(self) -> str:
        """Return the module's serial number, or whatever else tells it from its like."""

    def native(self, command: int, data: bytes) -> bytes:
        """Send any command of the module's own protocol, and return its status and its data."""


P = TypeVar("P")


def required(part: P | None) -> P:
    """Return an optional part of a module, or raise Unsupported if the module lacks that part."""
    if part is None:
        raise Unsupported
    return part
