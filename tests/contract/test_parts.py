"""What a card or a chip takes only in parts."""

import pytest

from bridge.sim.cards.card import Nak
from bridge.sim.cards.iso15693 import READ_BLOCKS, Slix
from tests.cards import SELECT_APPLET, direct, echo, get, ok, read, write
from tests.pairs import holders
from tests.rig import VirtualRig

h = bytes.fromhex
DATA = bytes(range(240))


class ChoosyTag(Slix):
    """Gives `most` blocks at once, and none from two sectors of 32."""

    def __init__(self, most):
        super().__init__(h("01 02 03 04 05 06 02 E0"), blocks=128)
        self.most = most

    def _execute(self, command, data):
        if command == READ_BLOCKS and (data[1] >= self.most or data[0] % 32 + data[1] >= 32):
            raise Nak
        return super()._execute(command, data)


@pytest.mark.parametrize("module", holders("iso15693"))
@pytest.mark.parametrize("most", [32, 8, 3, 1])
def test_an_iso_15693_tag(module, most):
    rig = VirtualRig(module)
    rig.insert(ChoosyTag(most))
    rig.expect(write(27, DATA))
    rig.expect(read(27, 240), ok(DATA))
    rig.expect(read(126, 12), "63 00")
    rig.expect(direct("02 23 1B 3B"), ok(b"\0" + DATA))
    rig.expect(direct(h("02 24 1F 01") + b"abcdefgh"), "00 90 00")
    assert get(rig.card, 31, 2, size=4) == b"abcdefgh"


@pytest.mark.parametrize("module", holders("ultralightc"))
def test_an_ultralight_cs_whole_key(module):
    rig = VirtualRig(f"{module}/ultralightc")
    rig.expect(write(44, DATA[16:32]))
    assert get(rig.card, 44, 4, size=4) == DATA[16:32]


@pytest.mark.parametrize("module", holders("ntag213"))
def test_the_same_write_leaves_a_shorter_tag_alone(module):
    rig = VirtualRig(f"{module}/ntag213")
    rig.expect(write(44, DATA[16:32]), "63 00")
    assert rig.card.writes == 0


@pytest.mark.parametrize("module", holders("javacard"))
def test_an_apdu_that_a_program_chains_for_the_chip(module):
    rig = VirtualRig(f"{module}/javacard")
    rig.expect(SELECT_APPLET)
    apdu = echo(DATA[:100])
    rig.expect(direct(h("D4 40 41") + apdu[:50]), "D5 41 00 90 00")
    rig.rest(2)
    rig.expect(direct(h("D4 40 01") + apdu[50:]), ok(h("D5 41 00") + ok(DATA[:100])))
