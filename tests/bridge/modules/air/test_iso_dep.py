"""The scenarios of ISO 14443-4, annex B, as the blocks on the air. `<` is the card's."""

import pytest

from atr.card import Card, Family, Kind
from bridge.modules.air.frames import Answer, Silence
from bridge.modules.air.iso_dep import IsoDep, Parameters
from bridge.sim.virtual import VirtualClock
from ifd.errors import Refused, ReplyLost
from ifd.formats.crc import with_crc

h = bytes.fromhex
SHORT, THIRTEEN = "AA", "AA" * 13


class Script:
    """A card of 16-byte frames. An answer may be `lost`, `damaged`, or `bus` for a fault there."""

    family, rate = Family.A, 106

    def __init__(self, lines):
        self.steps = [line.split("<") for line in ["E0 50 < 03 20 80", *lines]]
        self.timeouts, self.clock = [], VirtualClock()

    def transceive(self, frame, timeout):
        expected, answer = (part.strip() for part in self.steps.pop(0))
        assert frame.hex(" ") == with_crc(h(expected)).hex(" ")
        self.timeouts.append(timeout)
        self.clock.sleep(0.05)
        if answer in ("lost", "bus"):
            raise Silence if answer == "lost" else ReplyLost
        return Answer(b"\x02\x90\x00\0\0" if answer == "damaged" else with_crc(h(answer)))


def activated(*lines):
    script = Script(lines)
    iso_dep = IsoDep(script, script.clock, 64)
    assert iso_dep.request_ats(Card(Kind.OTHER_A, bytes(4)))
    return iso_dep, script


SCENARIOS = {
    "an exchange": (SHORT, ["02 AA < 02 9000"]),
    "more time": (SHORT, ["02 AA < F2 43", "F2 03 < 02 9000"]),
    "the reader chains": (THIRTEEN * 2, [f"12 {THIRTEEN} < A2", f"03 {THIRTEEN} < 03 9000"]),
    "the card chains": (SHORT, ["02 AA < 12 90", "A3 < 03 00"]),
    "the command fails": (SHORT, ["02 AA < {x}", "B2 < A3", "02 AA < 02 9000"]),
    "the response fails": (SHORT, ["02 AA < {x}", "B2 < 02 9000"]),
    "and then the R(NAK)": (SHORT, ["02 AA < {x}", "B2 < {x}", "B2 < 02 9000"]),
    "the request for time fails": (SHORT, ["02 AA < {x}", "B2 < F2 01", "F2 01 < 02 9000"]),
    "its grant fails": (SHORT, ["02 AA < F2 01", "F2 01 < {x}", "B2 < F2 01", "F2 01 < 02 9000"]),
    "the response after it fails": (SHORT, ["02 AA < F2 01", "F2 01 < {x}", "B2 < 02 9000"]),
    "the R(ACK) in our chain fails": (
        THIRTEEN + SHORT,
        [f"12 {THIRTEEN} < {{x}}", "B2 < A2", "03 AA < 03 9000"],
    ),
    "a block of our chain fails": (
        THIRTEEN + SHORT,
        [f"12 {THIRTEEN} < A2", "03 AA < {x}", "B3 < A2", "03 AA < 03 9000"],
    ),
    "a block of the card's chain fails": (SHORT, ["02 AA < 12 90", "A3 < {x}", "A3 < 03 00"]),
    "more time within its chain": (
        SHORT,
        ["02 AA < 12 90", "A3 < F2 01", "F2 01 < {x}", "A3 < 03 00"],
    ),
    "an old response": (SHORT, ["02 AA < 03 6A82", "B2 < 02 9000"]),
}


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        (name, fault)
        for name, (_, lines) in SCENARIOS.items()
        for fault in (["lost", "damaged", "bus"] if "{x}" in "".join(lines) else [""])
    ],
)
def test_a_scenario(name, fault):
    apdu, lines = SCENARIOS[name]
    iso_dep, script = activated(*(line.format(x=fault) for line in lines))
    assert (iso_dep.exchange(h(apdu), 60), script.steps) == (h("9000"), [])


def test_presence_and_deselection_leave_the_numbers_alone():
    iso_dep, script = activated("02 AA < 02 01", "B3 < A2", "03 AA < 03 02", "C2 < lost", "C2 < C2")
    iso_dep.exchange(h(SHORT), 60)
    iso_dep.check_presence()
    assert (iso_dep.exchange(h(SHORT), 60), iso_dep.deselect(), script.steps) == (b"\2", True, [])


def test_an_extension_holds_for_one_block():
    iso_dep, script = activated("02 AA < F2 0A", "F2 0A < lost", "B2 < 02 9000")
    iso_dep.exchange(h(SHORT), 60)
    assert script.timeouts[1:] == pytest.approx([0.081, 0.777, 0.081], abs=0.001)


@pytest.mark.parametrize("answer", ["lost", "F2 01"])
def test_after_an_exchange_that_broke_off_nothing_more_is_sent(answer):
    again = "B2" if answer == "lost" else answer
    iso_dep, script = activated(f"02 AA < {answer}", *[f"{again} < {answer}"] * 99)
    with pytest.raises(Refused):
        iso_dep.exchange(h(SHORT), 2)
    left = len(script.steps)
    with pytest.raises(Refused):
        iso_dep.exchange(h(SHORT), 2)
    assert len(script.steps) == left > 0


@pytest.mark.parametrize(
    ("ats", "size", "milliseconds"),
    [
        ("01", 32, 4.8),
        ("06 75 77 81 02 80", 64, 77.3),
        ("05 78 00 50 02", 256, 9.7),
        ("09 7F", 256, 4.8),
    ],
)
def test_the_frame_size_and_waiting_time_come_from_the_ats(ats, size, milliseconds):
    card = Parameters.of(h(ats))
    assert (card.frame_size, round(card.waiting_time * 1000, 1)) == (size, milliseconds)
