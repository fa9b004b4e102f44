from tests.cards import SELECT_APPLET, echo, ok


def test_the_trace_of_a_running_bridge_masks_what_a_smart_card_hears_and_says(driver_stack):
    bridge, secret = driver_stack.serve("pn532", "javacard", "--trace"), bytes.fromhex("71 72 73")
    card = bridge.connect()
    card.expect(SELECT_APPLET)
    card.expect(echo(secret), ok(secret))
    assert "> 80 EE 00 00 03 ** ** **\n" in bridge.log
    assert "< ** ** ** 90 00\n" in bridge.log
    assert "72 73" not in bridge.log
