"""The base class of the drivers. It only hands calls on to the parts that they hold."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar

from atr.card import Card, Family
from bridge.modules.air.air_rate import AirRate
from bridge.modules.cards.antenna import Antenna
from bridge.modules.cards.finder import CardFinder
from bridge.modules.line_speed import Line, LineSpeed
from bridge.wire.bus import Bus
from bridge.wire.link import Alarm
from bridge.wire.opening import Wire, serial_port
from bridge.wire.port import Port
from ifd.effort import Deadline
from ifd.errors import Unsupported
from ifd.module import (
    BASE_RATE,
    Assumption,
    BitPart,
    ClassicPart,
    Clock,
    FelicaPart,
    FramePart,
    IsoDepPart,
    LateRatsPart,
    NtagPart,
    Pn532Part,
    PresencePart,
    RunPart,
    SamPart,
    SignalPart,
    SrPart,
    Step,
    TopazPart,
    Type2Part,
    ValuePart,
    VicinityPart,
    WaitPart,
)


@dataclass(frozen=True, slots=True)
class DriverOptions:
    """What the owner has said of the module."""

    classic_4k: bool = False
    """The size to announce where the module cannot tell."""
    address: int = 0
    """On RS-485, where 0 reaches any module; or on I2C, where 0 stands for the usual one."""
    air_rate: int = BASE_RATE
    """The highest to agree on with a smart card, in kbit/s."""


class Driver(ABC):
    """An `ifd.module.Module`, and what the search needs to know of it."""

    title: ClassVar[str]
    factory_rates: ClassVar[tuple[int, ...]]
    """Empty if it has no UART."""
    baud_codes: ClassVar[Mapping[int, int]] = {}
    """The rates that it can be set to, and what it calls them."""
    raised_rates: ClassVar[tuple[int, ...]] = ()
    """The steps by which the bridge raises it unasked."""
    risky_rates: ClassVar[tuple[int, ...]] = ()
    """Those that can strand it, so that only --baud takes it there."""
    buses: ClassVar[tuple[Bus, ...]] = ()
    """Besides its UART."""
    i2c_address: ClassVar[int] = 0
    i2c_pause: ClassVar[float] = 0.0
    """The least time that it wants between two transfers."""
    gain = 0
    """The receiver's, in dB; 0 if it cannot be set."""
    raises_air_rate = has_busy_line = False
    has_field_switch: ClassVar[bool] = True
    """Whether the module has a command that switches its RF field off and on."""
    reports_sak: ClassVar[bool] = True
    """Whether the module passes on a type A card's ATQA and SAK, and not only its UID."""
    has_sam_slot = False
    """Whether the driver has a `sam` part. Options are checked before any driver is built."""
    takes_any_byte = False
    """Having no frames, it would act on another module's. So it is looked for first."""
    must_be_ruled_out = False
    """Another module's frames could harm it for good. So it is looked for before any other."""
    activating_commands: frozenset[int]
    families: tuple[Family, ...]
    quick_families: tuple[Family, ...]
    hears_noise_in: tuple[Family, ...] = ()
    polls_are_short = False
    max_apdu = max_reply = 0
    """For a smart card. On the class, they are those of the usual firmware."""

    wire: Wire
    link: Line
    speed: LineSpeed
    antenna: Antenna
    finder: CardFinder
    air: AirRate | None = None

    # A driver's constructor sets the parts that its module has.
    classic: ClassicPart | None = None
    runs: RunPart | None = None
    type2: Type2Part | None = None
    ntag: NtagPart | None = None
    frames: FramePart | None = None
    bits: BitPart | None = None
    topaz: TopazPart | None = None
    iso_dep: IsoDepPart | None = None
    late_rats: LateRatsPart | None = None
    presence: PresencePart | None = None
    pn532: Pn532Part | None = None
    felica: FelicaPart | None = None
    vicinity: VicinityPart | None = None
    sr: SrPart | None = None
    sam: SamPart | None = None
    signals: SignalPart | None = None
    waiter: WaitPart | None = None
    values = ValuePart()
    assumptions: Mapping[Step, Assumption] = MappingProxyType({})

    @abstractmethod
    def __init__(self, wire: Wire, clock: Clock, options: DriverOptions) -> None:
        """Set up the five parts above. Send nothing."""

    @abstractmethod
    def answers(self) -> bool:
        """Whether this module is there at the port's rate. Changes nothing on any module."""

    @property
    def serial_port(self) -> Port | None:
        return serial_port(self.wire)

    @property
    def alarm(self) -> Alarm | None:
        """While the module waits for a card by itself."""
        return None

    @property
    def air_rate(self) -> int:
        return self.air.present if self.air else BASE_RATE

    @property
    def air_rate_has_failed(self) -> bool:
        return bool(self.air and self.air.present > self.air.wanted)

    @property
    def spare_tries(self) -> int:
        return 0

    @property
    def deadline(self) -> Deadline:
        return self.finder.deadline

    @property
    def field_is_weak(self) -> bool:
        return self.antenna.is_weak

    @property
    def field_resets(self) -> int:
        return self.antenna.resets

    def start(self) -> None:
        """Bring the module and any card on it into a known state. Raises ReplyLost, LinkDown."""
        self.antenna.cycle()

    def set_gain(self, decibels: int) -> None:
        """One of `GAINS`, from when the field is next switched. Raises Unsupported."""
        raise Unsupported

    def set_field(self, on: bool) -> None:
        self.antenna.set(on)

    def poll(self, family: Family, prefer_iso_dep: bool) -> Card | None:
        return self.finder.poll(family, prefer_iso_dep)

    def look(self, family: Family) -> Card | None:
        if self.air:
            self.air.fall_back()
        return self.finder.look(family)

    def wake(self, card: Card, at_least: float = 0.0) -> Card | None:
        return self.finder.wake(card, at_least)

    def ping(self) -> None:
        self.link.ping()

    def native(self, command: int, data: bytes) -> bytes:
        self.antenna.cards_are_disturbed |= command in self.activating_commands
        return self.link.native(command, data)

    def serial_number(self) -> str:
        # A name under /dev/serial/by-id holds the adapter's.
        return self.wire.name.rpartition("/")[2][-100:]
