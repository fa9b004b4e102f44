"""The kinds of card in the scenes. What each command must do to a card is written out by hand."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from bridge.sim.cards.slix2 import WRITE_HIGH, Password
from bridge.sim.cards.ultralight import Ultralight
from bridge.sim.catalog import make_card
from tests.cards import (
    COUNT,
    FACTORY_KEY,
    GET_CHALLENGE,
    KEY_B,
    SELECT_APPLET,
    ULTRALIGHT_C_KEY,
    authenticate,
    challenge_answer,
    direct,
    load_key,
    put,
    read,
    subtract,
    trailer,
    value_block,
    write,
)
from tests.pairs import holders, module_of
from tests.scenes.record import Command

h = bytes.fromhex
PASSWORD, WRONG_PASSWORD = h("11 22 33 44"), h("55 66 77 88")


@dataclass(frozen=True)
class Kind:
    simulated: str
    """Its name in the simulator."""
    change: Callable[[int], Command]
    """A program's Nth write. Each differs from the one before, so that it shows on the card."""
    read: Command | None = None
    log_in: Callable | None = None
    """Takes a function that sends an APDU, and whether to use the right secret.
    Without a login, `change` is refused."""
    lock: Command | None = None
    guarded: tuple[Command, ...] = ()
    """Commands of which the last would brick the card, so that the bridge's guard steps in."""
    direct_log_in: Callable[[bytes], bytes] | None = None
    """The login as libnfc sends it, from the UID."""
    direct_change: Callable[[int], Command] | None = None
    prepare: Callable = lambda card: None
    build: Callable | None = None
    """Makes the card from a UID, if the simulator has no name for it."""
    uid: bytes | None = None
    modules: tuple[str, ...] | None = None
    """Those that can log in to it, if not all that read it can."""

    @property
    def family(self):
        return make_card(self.simulated).family

    @property
    def has_random_uid(self):
        return self.make(0).uid[0] == 0x08

    @property
    def is_smart(self):
        return hasattr(self.make(0), "apdus")

    @property
    def wires(self):
        able = holders(self.simulated, each_wire=True)
        return [each for each in able if module_of(each) in (self.modules or [module_of(each)])]

    def make(self, number):
        """The Nth card of this kind. Each has its own UID."""
        uid = bytearray(self.uid or make_card(self.simulated).uid)
        uid[2] ^= 0x15 * number
        card = self.build(bytes(uid)) if self.build else make_card(self.simulated, uid)
        self.prepare(card)
        return card


def _storing(offset, data):
    def effect(state):
        memory = state["memory"]
        return state | {"memory": memory[:offset] + data + memory[offset + len(data) :]}

    return effect


def _writing(block, size, apdu=write):
    def change(number):
        data = bytes([0xA0 + number] * size)
        return Command(apdu(block, data), _storing(block * size, data))

    return change


def _reading(block, size):
    return Command(read(block, size), reply=lambda state: state["memory"][block * size :][:size])


def _marking(block, size):
    """Gives each card its own content, so that a read shows which card has answered."""
    return lambda card: put(card, block, card.uid[2:3] * size, size)


def _prepare_purse(card):
    _marking(4, 16)(card)
    put(card, 5, value_block(1000, 5))


def _debited(state):
    balance = int.from_bytes(state["memory"][80:84], "little")
    return _storing(80, value_block(balance - 7, 5))(state)


def _authenticate(send, is_right):
    send(load_key(FACTORY_KEY if is_right else KEY_B))
    send(authenticate(4))


def _protect_ntag(card):
    _marking(6, 4)(card)
    put(card, 0x83, h("04 00 00 04  00 05 00 00") + PASSWORD, size=4)


def _give_ntag_password(send, is_right):
    send(direct(h("D4 42 1B") + (PASSWORD if is_right else WRONG_PASSWORD)))


def _protect_ultralight_c(card):
    _marking(6, 4)(card)
    put(card, 42, h("04 00 00 00  01"), size=4)
    card.random_bytes = bytes


def _log_in_with_3des(send, is_right):
    reply = send(GET_CHALLENGE)
    if reply.startswith(h("D5 43 00 AF")):
        send(challenge_answer(reply, ULTRALIGHT_C_KEY if is_right else bytes(range(16))))


def _protect_slix2(card):
    _marking(6, 4)(card)
    card.protection, card.passwords[Password.WRITE] = WRITE_HIGH, PASSWORD


def _give_slix2_password(send, is_right):
    reply = send(direct("02 B2 04"))
    if len(reply) == 5:
        password = PASSWORD if is_right else WRONG_PASSWORD
        masked = bytes(a ^ b for a, b in zip(password, 2 * reply[1:3], strict=True))
        send(direct(h("02 B3 04 02") + masked))


def _select_applet(send, is_right):
    send(SELECT_APPLET if is_right else SELECT_APPLET[:-1] + b"\xff")


def _set_counter(card):
    card.counter = card.uid[2] << 8


def _counting(apdu):
    def counted(state):
        count = int.from_bytes(state["memory"][-2:]) + 1
        return state | {"memory": state["memory"][:-2] + count.to_bytes(2)}

    return lambda number: Command(apdu, counted, reply=lambda state: state["memory"][-2:])


def _felica_write(number):
    data = bytes([0xA0 + number] * 16)

    def apdu(uid):
        body = b"\x08" + uid + h("01 0900 01 8001") + data
        return direct(bytes([len(body) + 1]) + body)

    return Command(apdu, _storing(16, data))


class MagicUltralight(Ultralight):
    """Its UID pages can be written. It goes on answering with the UID that it was made with."""

    def _writable(self, page):
        return page < self.pages

    def _merged(self, page, data):
        return data


def _page_0(data):
    return Command(write(0, h(data)), _storing(0, h(data)))


_FROZEN = trailer(own=0b110, key_a=FACTORY_KEY, key_b=FACTORY_KEY)
_TYPE_2_LOCK = Command(write(2, h("00 00 80 00")), _storing(10, h("80")))
_ISO_15693_LOCK = Command(direct("02 22 03"), lambda state: state | {"locked": frozenset({3})})

_CLASSIC = Kind(
    "classic1k",
    change=lambda number: Command(subtract(5, 7), _debited),
    read=_reading(4, 16),
    log_in=_authenticate,
    lock=Command(write(7, _FROZEN), _storing(7 * 16, _FROZEN)),
    guarded=(Command(write(7, bytes(16)), _storing(7 * 16, bytes(16))),),
    direct_log_in=lambda uid: direct(h("D4 40 01 60 04") + FACTORY_KEY + uid[-4:]),
    direct_change=_writing(6, 16, lambda block, data: direct(h("D4 40 01 A0 06") + data)),
    prepare=_prepare_purse,
)
_SMART = Kind(
    "javacard",
    change=_counting(COUNT),
    log_in=_select_applet,
    direct_log_in=lambda uid: direct(h("D4 40 01") + SELECT_APPLET),
    direct_change=_counting(direct(h("D4 40 01") + COUNT)),
    prepare=_set_counter,
)
_PAGED = Kind("ultralight", _writing(8, 4), _reading(6, 4), prepare=_marking(6, 4))

KINDS = {
    "classic": _CLASSIC,
    "random-classic": replace(_CLASSIC, uid=h("08 3C 51 9A"), lock=None, guarded=()),
    "ntag": replace(
        _PAGED,
        simulated="ntag215",
        log_in=_give_ntag_password,
        lock=_TYPE_2_LOCK,
        guarded=(_page_0("01 02 03 00"),),
        prepare=_protect_ntag,
    ),
    "ultralight-c": replace(
        _PAGED,
        simulated="ultralightc",
        log_in=_log_in_with_3des,
        prepare=_protect_ultralight_c,
        modules=("pn532", "rc522", "pn5180", "enetpad"),
    ),
    "magic-ultralight": replace(
        _PAGED, build=MagicUltralight, guarded=(_page_0("01 02 03 88"), _page_0("05 06 07 00"))
    ),
    "smart": _SMART,
    "phone": replace(_SMART, simulated="phone"),
    "typeb": replace(_SMART, simulated="typeb", direct_log_in=None, direct_change=None),
    "felica": Kind("felica", _felica_write),
    "topaz": Kind("topaz", _writing(0x20, 1), _reading(0x21, 1), prepare=_marking(0x21, 1)),
    "iso15693": replace(_PAGED, simulated="iso15693", lock=_ISO_15693_LOCK),
    "slix2": replace(
        _PAGED,
        simulated="slix2",
        log_in=_give_slix2_password,
        prepare=_protect_slix2,
        modules=("pn5180",),
    ),
    "sr512": Kind(
        "sr512",
        _writing(8, 4),
        _reading(9, 4),
        lock=Command(write(0xFF, h("FF FF FF 7F")), _storing(64, h("FF FF FF 7F"))),
        prepare=_marking(9, 4),
    ),
}
