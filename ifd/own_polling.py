"""A program that turns polling off, and asks for each next card through its first card's handle.

An ACR122U then reports no removal, so the handle stays valid. Here it does too, but once its own
card has left, nothing that it sends can change a card.
"""

from atr.card import ISO_DEP_KINDS
from ifd.emulated_pn532.opcodes import TARGET, TO_CHIP, ChipCommand
from ifd.formats.harmless import is_harmless
from ifd.sessions.session import CardSession
from ifd.settings import Operating
from ifd.slot import Slot

_DIRECT_TRANSMIT, _NATIVE = b"\xff\x00\x00\x00", b"\xff\x00\x4e"
_FOR_THE_READER = (b"\xff\x00", b"\xff\x82")
_LISTINGS = (ChipCommand.IN_LIST_PASSIVE_TARGET, ChipCommand.IN_AUTO_POLL)
_HARMLESS = (
    *_LISTINGS,
    ChipCommand.GET_FIRMWARE_VERSION,
    ChipCommand.GET_GENERAL_STATUS,
    ChipCommand.SET_PARAMETERS,
    ChipCommand.RF_CONFIGURATION,
    ChipCommand.IN_DESELECT,
    ChipCommand.IN_RELEASE,
    ChipCommand.IN_SELECT,
)


class OwnPolling:
    def __init__(self, slot: Slot) -> None:
        self._slot = slot
        self._handle: CardSession | None = None

    @property
    def handle(self) -> CardSession | None:
        """The card that stays announced, whether or not it has left."""
        if not self._applies:
            self._handle = None
        return self._handle

    def note_listing(self, session: CardSession) -> None:
        self._handle = session if self._applies else None

    def end(self) -> None:
        self._handle = None

    def allows(self, apdu: bytes) -> bool:
        """Whether one who believes in a card that has left may send this."""
        if not self._applies or not apdu.startswith(_FOR_THE_READER) or apdu.startswith(_NATIVE):
            return False
        if not apdu.startswith(_DIRECT_TRANSMIT):
            return True
        match _chip_command(apdu), self._slot.session:
            case [ChipCommand.IN_DATA_EXCHANGE, number, *frame], session if session:
                is_storage = number == TARGET and session.card.kind not in ISO_DEP_KINDS
                return is_storage and is_harmless(bytes(frame), session.card.family)
            case [command, *_], _:
                return command in _HARMLESS
        return False

    @property
    def _applies(self) -> bool:
        is_polling = self._slot.parameters.operating & Operating.POLLING
        return self._slot.settings.dialect.handle_outlives_card and not is_polling


def lists_cards(apdu: bytes) -> bool:
    return any(command in _LISTINGS for command in _chip_command(apdu)[:1])


def _chip_command(apdu: bytes) -> list[int]:
    """What follows D4 in a direct transmit with a short Lc; else nothing."""
    is_short = apdu.startswith(_DIRECT_TRANSMIT) and any(apdu[4:5])
    return list(apdu[6:]) if is_short and apdu[5:6] == bytes([TO_CHIP]) else []
