import pytest

from bridge.errors import NotThereYet
from bridge.modules.driver import DriverOptions
from bridge.sim.cards.card import NoAnswer
from bridge.sim.catalog import make_card
from bridge.sim.faults import Fault
from bridge.wire.message import Request
from ifd.effort import retry
from ifd.reader import SAM
from tests.cards import COUNT, SELECT_APPLET, ok, read, write
from tests.rig import VirtualRig


def test_leds_and_buzzer():
    rig = VirtualRig("m102/classic1k")
    assert not rig.module.beeps, "the beep must not delay the insertion"
    rig.rest(1)
    assert len(rig.module.beeps) == 1
    rig.module.beeps.clear()
    start = rig.clock.now()
    rig.expect("FF 00 40 5E 04 02 01 03 01", "90 02")
    assert (list(rig.module.beeps), rig.module.leds) == ([20] * 3, [False, True])
    assert rig.clock.now() - start == pytest.approx(0.9, abs=0.1)
    rig.expect("FF 00 52 00 00")
    rig.insert(make_card("ntag213"))
    rig.rest(1)
    assert len(rig.module.beeps) == 3


def test_hours_of_blinking_are_cut_short():
    rig = VirtualRig("m102/classic1k")
    rig.expect("FF 00 40 50 04 FF FF FF 00", "90 00")
    assert rig.clock.now() < 32


def test_an_rs485_address():
    VirtualRig("m102/classic1k", variant={"address": 7}, options=DriverOptions(address=7)).login(4)
    with pytest.raises(NotThereYet):
        VirtualRig("m102", variant={"address": 7}, options=DriverOptions(address=8))


def test_native_commands():
    rig = VirtualRig("m102/javacard", allow_native=True)
    rig.expect("FF 00 4E 00 01 16", "00 01 01 90 00")
    rig.expect("FF 00 4E 00 01 EE", "01 90 00")
    rig.expect("FF 00 4E 00 03 C0 00 01", "00 90 00")
    rig.expect(SELECT_APPLET)


def test_a_card_that_a_native_command_selected_is_not_the_announced_one():
    rig = VirtualRig("m102/ntag213", allow_native=True)
    rig.place(make_card("ntag215"))
    rig.expect("FF 00 4E 00 02 46 52", "00 44 00 90 00")
    rig.expect("FF 00 4E 00 01 33", ok(b"\0" + rig.card.uid))
    rig.expect(write(8, b"1234"), "63 00")
    assert rig.card.writes == 0


@pytest.mark.parametrize(("commands", "baud"), [("new", 9600), ("new", 115200), ("old", 38400)])
def test_the_sam_and_a_card_keep_their_state(commands, baud):
    rig = VirtualRig("m102/classic1k", variant={"sam": commands, "sam_baud": baud}, sam=True)
    rig.rest(1)
    sam = rig.reader.session_in(SAM)

    def to_sam(apdu):
        return rig.reader.transmit(sam, apdu).data

    assert to_sam(SELECT_APPLET) == ok()
    rig.login(4)
    assert to_sam(COUNT) == ok(b"\0\1")
    rig.expect(read(4), ok(bytes(16)))
    rig.insert(make_card("desfire"))
    assert to_sam(COUNT) == ok(b"\0\2")
    sam.reset()
    assert to_sam(COUNT) == b"\x69\x85"
    rig.module.sam = None
    assert (to_sam(COUNT), rig.reader.session_in(SAM)) == (b"\x6f\x00", None)


@pytest.mark.parametrize("code", [0x19, 0x1A])
def test_an_empty_sam_slot_may_answer_with_either_code(code):
    rig = VirtualRig("m102/classic1k", variant={"sam_reset_failure": code}, sam=True)
    rig.rest(4)
    rig.login(4)
    assert (rig.reader.session_in(SAM), rig.driver.link.faults) == (None, 0)
    rig.module.sam = rig.module.sam_slot.last_card
    rig.rest(4)
    assert rig.reader.transmit(rig.reader.session_in(SAM), SELECT_APPLET).data == ok()


@pytest.mark.parametrize("number", [0, 1])
@pytest.mark.parametrize("lost_reply", range(5))
def test_the_sam_may_have_either_number_and_runs_each_apdu_once(number, lost_reply):
    rig = VirtualRig("m102", variant={"sam": "new", "sam_number": number})
    sam, slot = rig.module.sam, rig.driver.sam
    rig.line.faults.plan(Fault.LOST_REPLY, after=lost_reply)
    assert retry(slot.reset_sam) == sam.atr
    rig.rest(1)  # A loss that is still planned now hits a poll.
    assert rig.driver.link.faults == 1
    sam.apdus.clear()
    assert slot.exchange_sam(SELECT_APPLET, 1) == ok()
    assert slot.exchange_sam(COUNT, 1) == ok(b"\0\1")
    assert list(sam.apdus) == [SELECT_APPLET, COUNT]


@pytest.mark.parametrize("number", [0, 1])
def test_an_apdu_that_the_sam_ran_in_silence_is_not_sent_under_the_other_number(number):
    rig = VirtualRig("m102", variant={"sam": "new", "sam_number": number}, sam=True)
    rig.rest(1)
    assert rig.module.requests.count(Request(0x19, b"\0")) == 2, "a reset follows the probe"
    rig.session, sam = rig.reader.session_in(SAM), rig.module.sam

    def stay_silent(apdu):
        raise NoAnswer

    sam._respond = stay_silent
    assert rig.commands_during(lambda: rig.expect(COUNT, "6F 00")) == [0x1A]
    assert sam.apdus.count(COUNT) == 1


@pytest.mark.parametrize("bit", [0, 1])
@pytest.mark.parametrize("baud", [9600, 38400, 115200])
def test_the_sams_rate_may_begin_at_either_bit(bit, baud):
    variant = {"sam": "new", "sam_baud": baud, "sam_rate_bit": bit}
    rig = VirtualRig("m102", variant=variant, sam=True)
    rig.rest(1)
    assert rig.reader.transmit(rig.reader.session_in(SAM), SELECT_APPLET).data == ok()
