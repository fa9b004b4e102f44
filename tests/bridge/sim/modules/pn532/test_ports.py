import errno

import pytest

from bridge.modules.framing.pn53x import ACK, NACK, wrap
from bridge.sim.buses.catalog import connect
from bridge.sim.catalog import make_card, make_module
from bridge.sim.faults import LATENESS, SILENCE, Fault
from bridge.sim.line import Line
from bridge.sim.virtual import VirtualClock
from tests.bridge.sim.modules.pn532.host import mirror

ASK, VERSION = wrap(b"\xd4\x02"), wrap(bytes.fromhex("D5 03 32 01 06 07"))
NORMAL_MODE, LIST = wrap(b"\xd4\x14\x01"), wrap(b"\xd4\x4a\x01\x00")


class Host:
    def __init__(self, bus, awake=True):
        self.clock, self.line, self.i2c = VirtualClock(), Line(make_module("pn532")), bus == "i2c"
        self.bus = connect(self.line, bus, self.clock)
        if awake:
            self.wake()
            self.ask(NORMAL_MODE)

    def spi(self, data, hertz=1_000_000):
        return mirror(self.bus.transfer(mirror(data), hertz))

    def wake(self):
        if not self.i2c:
            self.spi(b"\0", 5000)

    def write(self, frame):
        self.clock.sleep(0.001)
        return self.bus.write(0x24, frame) if self.i2c else self.spi(b"\1" + frame)

    def read(self, count=64):
        self.clock.sleep(0.001)
        if (self.bus.read(0x24, 1) if self.i2c else self.spi(b"\2\0")[1:]) != b"\1":
            return None
        return (self.bus.read(0x24, 1 + count) if self.i2c else self.spi(b"\3" + bytes(count)))[1:]

    def ask(self, frame, count=64):
        self.write(frame)
        assert self.read(6) == ACK
        return self.read(count)


@pytest.fixture(params=["i2c", "spi"])
def host(request):
    return Host(request.param)


def test_the_ack_comes_first_and_each_frame_once_with_surplus(host):
    assert host.ask(ASK, len(VERSION) + 2) == VERSION + b"\xaa\xaa"
    assert host.read() is None
    host.write(NACK)
    assert host.read(len(VERSION)) == VERSION


def test_a_nack_during_the_work_gives_nothing(host):
    host.line.work_time = 0.1
    assert host.ask(ASK) is None
    host.write(NACK)
    assert host.read() is None
    host.clock.sleep(0.1)
    assert host.read().startswith(VERSION)
    assert host.read() is None


@pytest.mark.parametrize("aborted", [False, True])
def test_a_search_ends_with_a_card_or_an_ack(host, aborted):
    assert host.ask(LIST) is None
    host.write(ACK if aborted else NACK)
    assert host.read() is None
    host.line.module.place(card := make_card("classic1k"))
    replies = b"".join(host.read() or b"" for _ in range(50))
    assert replies.count(card.uid) == (0 if aborted else 1)


def test_a_frame_cannot_be_written_in_two_parts(host):
    host.write(ASK[:5])
    host.write(ASK[5:])
    assert host.read() is None


def test_a_brown_out_loses_the_reply(host):
    host.write(ASK)
    host.line.brown_out()
    host.wake()
    assert host.read() is None


@pytest.mark.parametrize("fault", [Fault.LOST_REPLY, Fault.FLIPPED_REPLY, Fault.PIECES])
def test_a_nack_mends_a_reply_and_polls_are_no_frames(host, fault):
    host.line.faults.plan(fault)
    frames = host.line.faults.frames
    assert host.ask(ASK, len(VERSION)) != VERSION
    host.write(NACK)
    assert host.read(len(VERSION)) == VERSION
    assert host.line.faults.frames == frames + 4


def test_noise_comes_before_a_frame(host):
    host.line.faults.plan(Fault.NOISY_REQUEST)
    host.line.faults.plan(Fault.NOISY_REPLY)
    assert host.ask(ASK).index(VERSION) > 0


@pytest.mark.parametrize("fault", [Fault.LOST_REQUEST, Fault.FLIPPED_REQUEST])
def test_a_damaged_request_gets_no_ack(host, fault):
    host.line.faults.plan(fault)
    host.write(wrap(b"\xd4\x00\x00" + bytes(200)))
    assert host.read() is None


def test_a_late_reply(host):
    host.line.faults.plan(Fault.LATE)
    assert host.ask(ASK) is None
    host.clock.sleep(LATENESS)
    assert host.read().startswith(VERSION)


@pytest.mark.parametrize("asleep", [False, True])
def test_a_silent_chip_and_one_that_may_not_wake_are_absent(host, asleep):
    if asleep:
        host.ask(wrap(b"\xd4\x16\x10"))
    else:
        host.line.faults.plan(Fault.SILENCE)
        host.write(ASK)
    host.wake()
    if host.i2c:
        with pytest.raises(OSError):
            host.read()
    else:
        assert host.spi(b"\2\0") == b"\xff\xff"
    if not asleep:
        host.clock.sleep(SILENCE)
        assert host.ask(ASK).startswith(VERSION)


def test_i2c_loses_a_frame_that_is_partly_read():
    host = Host("i2c")
    assert host.ask(ASK, 5) == VERSION[:5]
    assert host.read() is None
    host.write(NACK)
    assert host.read().startswith(VERSION)


def test_i2c_does_not_acknowledge_just_after_a_frame():
    host = Host("i2c")
    with pytest.raises(OSError) as refusal:
        host.bus.write(0x24, ASK)
    assert refusal.value.errno == errno.EREMOTEIO
    host.write(ASK)
    with pytest.raises(OSError):
        host.bus.read(0x24, 1)
    assert host.read(6) == ACK


def test_i2c_stretches_the_clock_to_wake():
    host = Host("i2c", awake=False)
    assert host.bus.read(0x24, 1) == b"\0"
    assert host.clock.now() == pytest.approx(0.001 + 18 / 100_000)


def test_spi_wakes_only_by_a_long_select():
    host = Host("spi", awake=False)
    host.write(NORMAL_MODE)
    assert host.spi(b"\2\0") == b"\xff\xff"
    host.spi(b"\1" + NORMAL_MODE, 50_000)
    assert host.spi(b"\2\0")[1:] == b"\0"
    assert not host.line.module.requests
    host.ask(ASK)
    assert host.spi(b"\2\0") == b"\xff\xff"
    host.spi(b"\1" + NORMAL_MODE, 5000)
    assert host.read(6) == ACK


def test_spi_wants_mirrored_bits_and_at_most_5_mhz():
    host = Host("spi")
    host.bus.transfer(b"\1" + ASK, 1_000_000)
    host.spi(b"\1" + ASK, 6_000_000)
    assert host.read() is None
    host.write(ASK)
    host.clock.sleep(0.001)
    assert host.bus.transfer(b"\x40\0", 5_000_000)[1] == 0x80


def test_spi_resumes_a_frame_during_the_operation_byte():
    host = Host("spi")
    assert host.ask(ASK, 5) == VERSION[:5]
    assert host.spi(b"\0") == host.spi(b"\0") == b"\xd5"
    assert host.spi(b"\3" + bytes(7)) == VERSION[5:]
    assert host.read() is None
