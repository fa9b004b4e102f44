"""--air-rate, from the command line to the card."""

import pytest

from bridge.sim.catalog import make_card
from tests.cards import COUNT, SELECT_APPLET
from tests.e2e.stack import Stack


@pytest.mark.parametrize("module", ["pn532", "rc522"])
def test_a_program_talks_to_the_card_at_the_higher_rate(module):
    with Stack("driver") as stack:
        bridge = stack.serve(module, make_card("javacard"), "--air-rate", "424")
        application = bridge.connect()
        application.expect(SELECT_APPLET)
        application.expect(COUNT, "00 01 90 00")
        assert bridge.card.rates == (2, 2)
