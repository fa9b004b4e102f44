"""What is the PN5180's own: its EEPROM, its BUSY line, and a bus without a checksum."""

import pytest

from atr.card import Family
from bridge.errors import BridgeError, NotThereYet
from bridge.modules.catalog import AUTO, DRIVERS
from bridge.modules.driver import DriverOptions
from bridge.modules.wiring import Wiring
from bridge.sim.catalog import make_card
from bridge.sim.faults import Fault
from bridge.sim.modules.pn5180.chip import DIE_ID
from bridge.station import Station, check_options
from bridge.wire.bus import Bus
from bridge.wire.pins import PinName
from ifd.settings import Settings
from tests.cards import COUNT, KEY_A, SELECT_APPLET, authenticate, direct, load_key, ok, read
from tests.faults.injection import Injector, Mishap, Place
from tests.rig import BusNode, VirtualRig

SPI = "/dev/spidev0.0"
OTHERS_ON_SPI = [n for n, driver in DRIVERS.items() if Bus.SPI in driver.buses and n != "pn5180"]


def connect_as(rig, module):
    return Station(Wiring(SPI, module), Settings(), rig.clock, lambda _: BusNode(SPI, rig.bus))


def leave_a_reply(rig):
    rig.bus.transfer(bytes.fromhex("07 00 10"), 1_000_000)


def hold_in_reset_for_a_while(rig):
    rig.module.drive_reset(False, rig.clock.now())
    rig.at(rig.clock.now() + 0.5, lambda: rig.module.drive_reset(True, rig.clock.now()))


STATES = {
    "idle": lambda rig: None,
    "with a reply left": leave_a_reply,
    "starting": lambda rig: rig.module.restart(),
    "in reset": hold_in_reset_for_a_while,
    **{f"{each} first": lambda rig, each=each: rig.line.faults.plan(each) for each in Fault},
}
del STATES[f"{Fault.SILENCE} first"]  # That outlasts a search.


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("named", [AUTO, "pn5180", *OTHERS_ON_SPI])
def test_no_search_writes_its_eeprom(named, state):
    rig = VirtualRig("pn5180/classic1k", connected=False)
    before = bytes(rig.module.eeprom)
    STATES[state](rig)
    if named in OTHERS_ON_SPI:
        with pytest.raises(BridgeError, match=r"answers as PN5180\. Use --module pn5180"):
            connect_as(rig, named).connect()
    else:
        assert connect_as(rig, named).connect().name == "pn5180"
    assert rig.module.eeprom == before


@pytest.mark.parametrize("other", OTHERS_ON_SPI)
def test_looking_for_it_leaves_another_chip_as_it_was(other):
    rig = VirtualRig(f"{other}-spi/classic1k", connected=False)
    before = bytes(getattr(rig.module, "_registers", b""))
    with pytest.raises(NotThereYet, match="Tried: PN5180"):
        connect_as(rig, "pn5180").connect()
    assert (bytes(getattr(rig.module, "_registers", b"")), [*rig.module.requests]) == (before, [])


def test_no_flipped_bit_turns_a_frame_into_a_write_of_the_eeprom():
    rig, frames = VirtualRig("pn5180", connected=False), set()
    transfer = rig.bus.transfer
    rig.bus.transfer = lambda data, hertz: frames.add(data) or transfer(data, hertz)
    rig.station.connect()
    for kind in ("classic1k", "typeb", "felica", "tagit"):
        rig.insert(make_card(kind))
        for apdu in (load_key(KEY_A), authenticate(4), "FF D6 00 04 04 01 02 03 04"):
            rig.send(apdu)
    rig.driver.serial_number()
    near = {frame for frame in frames for each in (6, 0x12) if (frame[0] ^ each).bit_count() == 1}
    # Those of two bytes are too short for a write, and the EEPROM cannot be written below 16.
    assert sorted(each.hex(" ") for each in near) == ["07 00 10", "07 10 02", "16 00"]


@pytest.mark.parametrize("frame", ["06 20 AA", "12 00 18 00 00 00 00"])
def test_nor_does_a_native_command(frame):
    rig = VirtualRig("pn5180", allow_native=True)
    rig.expect_reader(f"FF 00 4E 00 {len(frame.split()):02X} {frame}", "6A 81")


def test_native_commands():
    rig = VirtualRig("pn5180/classic1k", allow_native=True)
    rig.expect("FF 00 4E 00 03 07 00 10", ok(b"\0" + DIE_ID))
    rig.expect("FF 00 4E 00 02 11 00", "01 90 00")
    rig.expect("FF 00 4E 00 02 17 00", "00 90 00")
    rig.login(4)
    assert rig.driver.serial_number() == DIE_ID.hex().upper()


def time_of_a_sector(rig):
    start = rig.clock.now()
    rig.login(4)
    rig.expect(read(4, 48), ok(bytes(48)))
    assert rig.module.lost_frames == 0
    return rig.clock.now() - start


def test_following_busy_is_faster_and_loses_no_frame():
    with_pin, without = (VirtualRig(f"{each}/classic1k") for each in ("pn5180-busy", "pn5180"))
    assert time_of_a_sector(with_pin) < time_of_a_sector(without) / 2


@pytest.mark.parametrize("level", [False, True])
def test_a_busy_pin_that_is_stuck_is_done_without(level, caplog):
    rig = VirtualRig("pn5180-busy/classic1k", connected=False)
    rig.is_busy = lambda: level
    rig.station.connect()
    rig.await_card()
    time_of_a_sector(rig)
    assert ["--busy-pin" in each for each in caplog.messages] == [True]


def test_no_misread_result_lets_a_wrong_key_pass():
    def wrong_key_after_a_right_one(plan):
        rig = VirtualRig("pn5180/classic1k")
        rig.login(4)
        rig.expect(load_key(KEY_A))
        injector = Injector(rig, plan)
        rig.line.faults.damage = lambda data, fault: bytes(len(data)) if fault else data
        rig.expect(authenticate(8), "63 00")
        return injector.steps

    for at, step in enumerate(wrong_key_after_a_right_one({})):
        if step.place is Place.REPLY:
            wrong_key_after_a_right_one({at: Mishap.REPLY_DAMAGED})


def test_a_chip_that_was_too_hot_gets_its_field_back(caplog):
    rig = VirtualRig("pn5180/slix2")
    rig.module.transceiver.drive_field(False)
    rig.module.transceiver.signal(1 << 16)
    rig.expect(read(0, 4), ok(bytes(4)))
    assert "too hot" in caplog.text


@pytest.mark.parametrize(("offer", "code"), [(0x33, 2), (0x11, 1), (0x00, 0)])
@pytest.mark.parametrize("holds", [True, False])
def test_type_b_gets_its_rate_by_attrib(offer, code, holds):
    rig = VirtualRig("pn5180", options=DriverOptions(air_rate=424))
    rig.module.field.fast_loss = 0 if holds else 1
    rig.insert(make_card("typeb", rates=offer))
    rig.expect(SELECT_APPLET)
    rig.rest(2)
    rig.expect(COUNT, "00 01 90 00")
    assert (rig.card.rates, rig.reader.counts.taps) == ((code * holds,) * 2, 1)


@pytest.mark.parametrize("seed", range(4))
def test_of_three_type_b_cards_one_gets_the_apdus(seed):
    rig = VirtualRig("pn5180", families=(Family.B,))
    rig.module.field.random.seed(seed)
    cards = [make_card("typeb", bytes([number] * 4)) for number in (1, 2, 3)]
    for card in cards:
        rig.add(card)
    rig.await_card()
    for _ in range(3):
        rig.reader.power_down(rig.session)
        rig.expect(SELECT_APPLET)
        rig.send(COUNT)
    assert {card.uid: card.counter for card in cards if card.apdus} == {rig.session.card.uid: 3}


def test_raw_frames_for_type_b_with_and_without_a_card_announced():
    rig = VirtualRig("pn5180/typeb")
    rig.expect(direct("D4 42 C2"), "D5 43 00 C2 90 00")
    rig = VirtualRig("pn5180", families=(Family.A,))
    rig.place(make_card("typeb"))
    rig.expect_reader(direct("D4 08 63 02 83 63 03 83"), "D5 09 90 00")
    assert rig.reader.escape(direct("D4 42 05 00 08")).data[3:8] == b"\x50" + rig.card.uid


@pytest.mark.parametrize(
    ("wiring", "cause"),
    [
        (Wiring("/dev/ttyUSB0", "pn5180"), "has no UART"),
        (Wiring("/dev/i2c-1", "pn5180"), "has no I2C. Give its SPI bus"),
        (Wiring(SPI, "pn5180", gain=33), "Leave --gain out"),
        (Wiring(SPI, "rc522", busy_pin=PinName("", 24, True)), "Leave --busy-pin out"),
    ],
)
def test_options_that_cannot_be(wiring, cause):
    with pytest.raises(BridgeError, match=cause):
        check_options(wiring, Settings())
