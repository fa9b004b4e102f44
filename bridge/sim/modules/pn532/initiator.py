"""This file simulates how the PN532 finds cards (targets), and exchanges data with one
at a time.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from bridge.sim.cards import classic, topaz, ultralight
from bridge.sim.cards.bit_rates import Rates
from bridge.sim.cards.card import CardError, Garbled, Nak, NoAnswer
from bridge.sim.cards.iso_dep import SAK_ISO_DEP
from bridge.sim.cards.type_a import CASCADE_TAG, REQA
from bridge.sim.cards.type_b import WUPB
from bridge.sim.modules.field import Collision, Field
from bridge.sim.modules.front_end import TypeAFrontEnd
from bridge.sim.modules.iso_dep import GivenUp, IsoDepFrontEnd
from bridge.sim.modules.pn53x_status import Status, status_of_noise
from bridge.sim.modules.pn532.ciu import JEWEL, TYPE_A, TYPE_B, Ciu, CrcError

MAX_DATA = 262
MORE = 0x40
TARGET = 1

# A listing has room for this many bytes that describe targets, in InAutoPoll too.
_MAX_DESCRIPTION = 254
_RID = bytes([topaz.RID]) + bytes(6)
_TOPAZ_COMMANDS = (topaz.RALL, topaz.READ, topaz.WRITE_E, topaz.WRITE_NE)

_AUTHENTICATIONS = (classic.AUTH_A, classic.AUTH_B)
_MIFARE_COMMANDS = (
    *_AUTHENTICATIONS,
    classic.READ,
    classic.WRITE,
    ultralight.WRITE,
    classic.DECREMENT,
    classic.INCREMENT,
    classic.RESTORE,
    classic.TRANSFER,
)


class Failure(Exception):
    """This exception ends a simulated PN532's card operation with an error status byte.

    `silent` means that no card answered, so that the chip must still wait for its time-out.
    """

    def __init__(self, status: Status, *, silent: bool = False) -> None:
        super().__init__(status)
        self.status = status
        self.silent = silent


@dataclass
class Target:
    """A target is a card that the simulated PN532's search has found, as the chip remembers it.

    The card may since have left the field.
    """

    mode: int
    uid: bytes
    iso_dep: bool
    #: The bytes that describe the card in a listing, after the target's number.
    description: bytes
    selected: bool = True
    released: bool = False
    #: The bit rates that InPSL has set, if any.
    rates: Rates | None = None

    @property
    def speeds(self) -> bytes:
        """Return the two bit rate codes that the PN532's GetGeneralStatus reports for a card.

        The rate from the card comes first, and then the rate to the card.
        """
        return bytes(reversed(self.rates or (self.mode >> 4, self.mode >> 4)))


class Initiator:
    """This part of the simulated PN532's firmware finds cards, selects one, and talks to it."""

    def __init__(self, field: Field) -> None:
        self.automatic_rats = True
        #: Target number 1 comes first.
        self.targets: list[Target] = []
        self._field = field
        self._type_a = TypeAFrontEnd(field)
        self.ciu = Ciu(field, self._type_a)
        # The chip asks for frames of up to 64 bytes. Only a type B card is given a CID.
        self._iso_dep = IsoDepFrontEnd(field, fsdi=5, type_b_cid=TARGET)
        self._response = b""

    @property
    def target(self) -> Target | None:
        """Return the card that the simulated PN532 has found and selected, or None if there is
        none.
        """
        return next((target for target in self.targets if target.selected), None)

    def find(self, mode: int, data: bytes, most: int = 1) -> None:
        """Make the simulated PN532 try once to activate up to `most` cards of one type.

        They replace the chip's list of found cards. The earlier cards are not deselected.
        """
        self.targets, self._response = [], b""
        self._field.drive(True)
        self.ciu.tune(mode)
        with suppress(CardError):
            self.targets.append(self._activate(mode, data))
            if most > 1 and mode == TYPE_A and self._type_a.collided:
                self.deselect(TARGET)
                second = self._activate(mode, data)
                first = self.targets[0]
                room = _MAX_DESCRIPTION - len(first.description)
                if second.uid != first.uid and len(second.description) <= room:
                    self.targets.append(second)

    def select(self, number: int) -> None:
        """Reactivate the card with this PN532 target number, unless it is already selected.

        This simulates the command InSelect (UM0701-02, 7.3.12).
        """
        target = self._listed(number)
        if target.selected:
            return
        self.deselect(0)
        self.ciu.tune(target.mode)
        try:
            if target.mode == TYPE_A:
                target.iso_dep = self._find_a(target.uid).iso_dep
            elif target.mode == TYPE_B:
                self._wake_b(target.uid)
        except CardError:
            status = Status.CARD_GONE if target.mode == TYPE_B else Status.TIMEOUT
            raise Failure(status, silent=True) from None
        target.selected = True

    def deselect(self, number: int) -> None:
        """Halt or deselect the card with this PN532 target number, or the selected card for 0.

        This simulates the command InDeselect (UM0701-02, 7.3.10), which succeeds whether or not the
        card hears it.
        """
        target = self._listed(number) if number else self.target
        if target is None or not target.selected:
            return
        target.selected, target.rates, self._response = False, None, b""
        with suppress(CardError):
            self.ciu.require_tuned()
            if target.iso_dep:
                self._iso_dep.deselect()
            elif target.mode == TYPE_A:
                self._type_a.halt()
        self.ciu.set_crypto1(False)

    def release(self, number: int) -> None:
        """Deselect and forget the card with this PN532 target number, or all cards for 0.

        This simulates the command InRelease (UM0701-02, 7.3.11).
        """
        self.deselect(number)
        for target in [self._listed(number)] if number else self.targets:
            target.released = True

    def change_rates(self, number: int, rates: Rates) -> None:
        """Change a type A smart card's bit rates by PPS, for the PN532's InPSL (UM0701-02, 7.3.7).

        Type B has no PPS, and stays at the 106 kbit/s of its ATTRIB. The error status for any card
        but a selected type A smart card is a guess.
        """
        target = self._listed(number)
        if not (target.selected and target.iso_dep and target.mode == TYPE_A):
            raise Failure(Status.WRONG_CONTEXT)
        self._with_status(self.ciu.require_tuned)
        self._with_status(lambda: self._iso_dep.pps(0, rates))
        self.ciu.set_rates(rates)
        target.rates = rates

    def check_presence(self) -> None:
        """Check that the PN532's selected smart card still answers, or else raise Failure."""
        if not (self.target and self.target.iso_dep):
            raise Failure(Status.WRONG_CONTEXT)
        self._with_status(self.ciu.require_tuned)
        self._with_status(self._iso_dep.check_presence)

    def exchange(self, number: int, data: bytes) -> bytes:
        """Exchange data with the card of this target number, for the PN532's InDataExchange.

        Returns a status byte and then the card's answer (UM0701-02, 7.3.8), or raises Failure.
        """
        chained = bool(number & MORE)
        self.select(number & ~MORE)
        target = self._listed(number & ~MORE)
        if target.iso_dep:
            return self._with_status(lambda: self._exchange_blocks(data, chained))
        if chained:
            raise Failure(Status.WRONG_CONTEXT)
        if target.mode == TYPE_A:
            return bytes([Status.OK]) + self._exchange_mifare(data)
        self._with_status(self.ciu.require_tuned)
        if target.mode == JEWEL:
            return bytes([Status.OK]) + self._with_status(
                lambda: self._exchange_topaz(target.uid, data)
            )
        return self.communicate(data)

    def abandon_exchange(self) -> None:
        """Forget the PN532's last exchange with a smart card, which the host has aborted."""
        self._response = b""
        self._iso_dep.abandon()

    def communicate(self, frame: bytes) -> bytes:
        """Send a raw frame to any card in the field, for InCommunicateThru (UM0701-02, 7.3.9).

        The simulated PN532 need not have found the card by a search first. Returns a status byte
        and then the card's answer.
        """
        answer = self._with_status(lambda: self.ciu.transceive(frame))
        if len(answer) > MAX_DATA:
            raise Failure(Status.OVERFLOW)
        return bytes([Status.OK]) + answer

    def _listed(self, number: int) -> Target:
        if not 1 <= number <= len(self.targets) or self.targets[number - 1].released:
            raise Failure(Status.WRONG_CONTEXT)
        return self.targets[number - 1]

    def _activate(self, mode: int, data: bytes) -> Target:
        if mode == TYPE_A:
            return self._find_a(_without_cascade_tags(data))
        if mode == TYPE_B:
            atqb, answer = self._iso_dep.activate_b(wake=False, afi=data[0], slots=True)
            return Target(mode, atqb[1:5], True, atqb + bytes([len(answer)]) + answer)
        if mode == JEWEL:
            atqa = self._field.transceive("topaz", REQA)
            uid = self._field.transceive("topaz", _RID)[2:]
            return Target(mode, uid, False, atqa[::-1] + uid)
        # The polling frame's last byte is the number of time slots, less one.
        answer = self._field.first_in_slots("felica", bytes([len(data) + 1]) + data, data[-1] + 1)
        return Target(mode, answer[2:10], False, answer)

    def _find_a(self, uid: bytes) -> Target:
        # A halted card is woken only for a host that names it.
        atqa = self._type_a.request(wake=bool(uid))
        uid = uid or self._type_a.anticollision()
        sak = self._type_a.select(uid)
        iso_dep = bool(sak & SAK_ISO_DEP) and self.automatic_rats
        ats = self._iso_dep.rats() if iso_dep else b""
        description = atqa[::-1] + bytes([sak, len(uid)]) + uid + ats
        return Target(TYPE_A, uid, iso_dep, description[:_MAX_DESCRIPTION])

    def _wake_b(self, pupi: bytes) -> None:
        # ATTRIB names its card, so others may answer too.
        with suppress(Collision):
            if self._field.transceive("b", WUPB)[1:5] != pupi:
                raise Failure(Status.CARD_EXCHANGED)
        self._iso_dep.attrib(pupi)

    def _exchange_topaz(self, uid: bytes, data: bytes) -> bytes:
        """Send a command to a Topaz tag as the PN532 does, and return the tag's answer.

        The chip pads the command and appends the UID, and drops the address that the tag echoes.
        """
        if data[:1] == _RID[:1]:
            return self._field.transceive("topaz", _RID)
        if not data or data[0] not in _TOPAZ_COMMANDS:
            raise Failure(Status.WRONG_CONTEXT)
        answer = self._field.transceive("topaz", data[:3].ljust(3, b"\0") + uid)
        return answer if data[0] == topaz.RALL else answer[1:]

    def _exchange_blocks(self, data: bytes, chained: bool) -> bytes:
        response, self._response = self._response, b""
        self.ciu.require_tuned()
        # With part of a response left, whatever the host sends only asks for that.
        if not response:
            response = self._iso_dep.send(data, chained=chained)
        while self._iso_dep.more and len(response) <= MAX_DATA:
            response += self._iso_dep.fetch()
        self._response = response[MAX_DATA:]
        return bytes([MORE if self._response else Status.OK]) + response[:MAX_DATA]

    def _exchange_mifare(self, frame: bytes) -> bytes:
        if not frame or frame[0] not in _MIFARE_COMMANDS:
            raise Failure(Status.WRONG_CONTEXT)
        if frame[0] in _AUTHENTICATIONS:
            self._authenticate(frame.ljust(12, b"\0"))
            return b""
        if frame[0] == classic.RESTORE:
            # The chip adds the second step, so this cannot be an NTAG's SECTOR_SELECT.
            frame = frame.ljust(6, b"\0")
        if frame[0] == classic.TRANSFER and len(frame) == 6:
            # libnfc sends a value with it, for which the card has no use.
            frame = frame[:2]
        self._with_status(self.ciu.require_tuned)
        return self._with_status(lambda: self._type_a.transceive(frame))

    def _authenticate(self, frame: bytes) -> None:
        try:
            self.ciu.require_tuned()
            self._type_a.transceive(frame)
        except CardError as error:
            self.ciu.set_crypto1(False)
            silent = isinstance(error, NoAnswer)
            raise Failure(Status.AUTHENTICATION_FAILED, silent=silent) from None
        self.ciu.set_crypto1(True)

    def _with_status(self, exchange: Callable[[], bytes | None]) -> bytes:
        """Run an exchange with a card, and turn any card error into a Failure with the PN532's
        status.
        """
        try:
            return exchange() or b""
        except CrcError:
            raise Failure(Status.CRC_ERROR) from None
        except Garbled:
            raise Failure(status_of_noise(self._field.family)) from None
        except Collision:
            raise Failure(Status.COLLISION) from None
        except Nak:
            raise Failure(Status.BAD_FORMAT) from None
        except GivenUp:
            raise Failure(Status.TIMEOUT) from None
        except NoAnswer:
            raise Failure(Status.TIMEOUT, silent=True) from None


def is_cascaded_uid(data: bytes) -> bool:
    """Return whether bytes are a type A UID as the PN532's command InListPassiveTarget takes it.

    That form has four bytes for each cascade level, with the tag 88 first in all but the last.
    """
    return len(data) in (4, 8, 12) and all(tag == CASCADE_TAG for tag in data[:-4:4])


def _without_cascade_tags(data: bytes) -> bytes:
    return b"".join(data[start + 1 : start + 4] for start in range(0, len(data) - 4, 4)) + data[-4:]
