"""Single APDUs on a PN532."""

from functools import partial

from tests.bench.readers import serving, stack_for
from tests.bench.timing import WORK_TIME, compare, in_turns, ms, report, timed
from tests.cards import SELECT_APPLET, echo, ok, read

LONG = bytes(range(240))
FACTORY_BAUD, BITS_PER_BYTE = 115200, 10
# Each way. The ACK passes while the module works.
FRAMING = 10


def exchange(send, payload):
    assert send(echo(payload)) == ok(payload)


def long_apdu(effort):
    wire = (len(echo(LONG)) + len(ok(LONG)) + 2 * FRAMING) * BITS_PER_BYTE / FACTORY_BAUD
    with serving("pn532", "javacard") as bridge:
        card = bridge.connect()
        card.expect(SELECT_APPLET)
        (seconds,) = in_turns(effort(200), partial(timed, exchange, card.send, LONG))
    compare(f"{len(LONG)} bytes, over the wire at {FACTORY_BAUD}", seconds, wire)
    compare("  over that and the module's work", seconds, wire + WORK_TIME)


def overhead(effort):
    for transport in ("driver", "vpcd"):
        with stack_for(transport) as stack:
            card = stack.serve("pn532", "classic1k", wire_time=False).connect()
            card.login(4)
            (seconds,) = in_turns(effort(2000), partial(timed, card.send, read(4)))
        report(f"a read with no wire or work, {transport}", ms(seconds))
