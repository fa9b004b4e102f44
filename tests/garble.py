"""Replies that are framed well and say nonsense."""

from dataclasses import replace

from bridge.modules.framing import pn53x
from bridge.modules.m102 import codec as m102
from bridge.modules.yw204 import codec as yw204


def reframed(module, frame, tail, keep):
    """The same reply, with `tail` in place of all but `keep` bytes of its data."""
    if module == "yw204":
        reply = yw204.decode_reply(frame)
        return yw204.encode_reply(replace(reply, status=0, data=(reply.data[:keep] + tail)[:250]))
    if module == "m102":
        reply = m102.decode_reply(frame)[1]
        return m102.encode_reply(replace(reply, status=0, data=(reply.data[:keep] + tail)[:250]))
    return frame and pn53x.wrap((pn53x.unwrap(frame)[: 2 + keep] + tail)[: pn53x.MAX_PAYLOAD])
