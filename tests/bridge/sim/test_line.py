import pytest

from bridge.modules.framing import stx
from bridge.modules.m102 import codec as m102
from bridge.wire.message import Request

MODEL = m102.encode_request(Request(0x16))
FASTER = m102.encode_request(Request(0x15, b"\x07"))


def test_wire_time_counts_both_ways_and_work_lies_between(connect):
    host = connect("m102")
    host.line.work_time = 0.25
    reply = host.exchange(MODEL)
    assert host.clock.now() == pytest.approx(0.25 + (len(MODEL) + len(reply)) * 10 / 19200)


def test_without_wire_time_a_reply_is_there_at_once(connect):
    host = connect("m102")
    host.line.wire_time = False
    host.port.write(MODEL)
    assert host.port.read(0)


def test_a_late_reply_still_comes_and_in_order(connect):
    host = connect("m102")
    host.line.work_time = 1
    host.port.write(MODEL)
    assert (host.port.read(0.5), host.clock.now()) == (b"", 0.5)
    frames = stx.Splitter().feed(host.exchange(m102.encode_request(Request(0x17))))
    assert [m102.decode_reply(frame)[1].command for frame in frames] == [0x16, 0x17]
    assert host.clock.now() > 2


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("yw204", "02 04 01 01 04 03"),
        ("m102", "02 00 00 04 05 01 0A 03"),
        ("enetpad", "00 00 FF 02 FE D4 D0 5C 00"),
    ],
)
def test_silence_for_a_damaged_frame_and_at_another_rate(connect, name, frame):
    host, sound = connect(name), bytes.fromhex(frame)
    assert host.exchange(sound[:-2] + b"\x77" + sound[-1:]) == b""
    host.port.baud = 57600
    assert host.exchange(sound) == b""
    assert not host.module.requests
    host.port.baud = host.module.baud
    assert host.exchange(sound)


def test_a_host_that_changes_rate_too_early_hears_nothing(connect):
    host = connect("m102")
    host.port.write(FASTER)
    host.port.baud = 115200
    assert host.exchange(MODEL) == b""
    assert host.exchange(MODEL)


def test_what_arrived_before_a_change_of_rate_is_kept(connect):
    host = connect("m102")
    host.port.write(FASTER)
    host.clock.sleep(1)
    host.port.baud = 115200
    assert host.port.read(0)
