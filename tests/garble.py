"""Replies that are framed well and say nonsense."""

from dataclasses import replace

from bridge.modules.catalog import DRIVERS
from bridge.modules.driver import DriverOptions
from bridge.modules.framing import pn53x
from bridge.sim.virtual import VirtualClock


def reframed(module, frame, tail, keep):
    """The same reply, with `tail` in place of all but `keep` bytes of its data."""
    if not frame or frame.startswith(pn53x.ACK[:3]):
        return frame and pn53x.wrap((pn53x.unwrap(frame)[: 2 + keep] + tail)[: pn53x.MAX_PAYLOAD])
    framing = DRIVERS[module](None, VirtualClock(), DriverOptions()).link.framing
    reply = framing.decode(frame, 0)
    return framing.encode_reply(replace(reply, status=0, data=(reply.data[:keep] + tail)[:250]))
