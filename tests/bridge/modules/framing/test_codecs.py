import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.modules.framing import pn53x, stx
from bridge.modules.m102 import codec as m102
from bridge.modules.yw204 import codec as yw204
from bridge.wire.message import FrameError, Reply, Request
from tests.vectors import exchanges

h = bytes.fromhex
octets = st.integers(0, 255)
data = st.binary(max_size=250) | st.lists(st.sampled_from(b"\0\2\3\x10\xff"), max_size=30).map(
    bytes
)
requests, replies = st.builds(Request, octets, data), st.builds(Reply, octets, octets, data)
payloads = st.binary(min_size=1, max_size=pn53x.MAX_PAYLOAD)


def test_the_yw204_manuals_exchanges():
    for sent, received in exchanges("yw204"):
        request, reply = yw204.decode_request(sent), yw204.decode_reply(received)
        assert (reply.command, reply.status) == (request.command, 0)
        assert (yw204.encode_request(request), yw204.encode_reply(reply)) == (sent, received)


def test_the_m102_manuals_exchanges():
    for sent, received in exchanges("m102"):
        (to, request), (sender, reply) = m102.decode_request(sent), m102.decode_reply(received)
        assert (reply.command, reply.status) == (request.command, 0)
        assert m102.encode_request(request, to) == sent
        assert m102.encode_reply(reply, sender) == received


def test_the_m102s_two_byte_length():
    assert m102.encode_request(Request(0x15, b"\7"), length_size=2) == h("02 0000 0005 15 07 21 03")


def test_the_enetpad_manuals_frame():
    assert pn53x.wrap(h("D5 29 00")) == h("00 00 FF 03 FD D5 29 00 02 00")
    assert pn53x.wrap(h("D4 EC"), extended=True) == h("00 00 FF FF FF 00 02 FE D4 EC 40 00")


@given(requests, replies, st.integers(0, 0xFFFF), st.sampled_from([1, 2]))
def test_messages_survive_their_frames(request, reply, address, size):
    assert yw204.decode_request(yw204.encode_request(request)) == request
    assert yw204.decode_reply(yw204.encode_reply(reply)) == reply
    assert m102.decode_request(m102.encode_request(request, address, size), size)[1] == request
    assert m102.decode_reply(m102.encode_reply(reply, address, size), size) == (address, reply)


@pytest.mark.parametrize("framing", [stx, pn53x])
@given(contents=st.lists(payloads, max_size=4), piece=st.integers(1, 50))
def test_a_stream_is_split_the_same_however_it_arrives(framing, contents, piece):
    stream, splitter = b"\x55\x55".join(map(framing.wrap, contents)), framing.Splitter()
    pieces = (stream[start : start + piece] for start in range(0, len(stream), piece))
    assert [framing.unwrap(frame) for part in pieces for frame in splitter.feed(part)] == contents


@pytest.mark.parametrize("codec", [yw204, m102])
@given(reply=replies, bit=st.integers(0, 10**6))
def test_a_flipped_bit_is_noticed(codec, reply, bit):
    frame = bytearray(codec.encode_reply(reply))
    frame[bit // 8 % len(frame)] ^= 1 << bit % 8
    with pytest.raises(FrameError):
        codec.decode_reply(bytes(frame))


@given(payloads, st.integers(0, 10**6))
def test_a_flipped_bit_in_a_pn53x_frame_is_noticed(payload, bit):
    frame = bytearray(pn53x.wrap(payload))
    frame[1 + bit // 8 % (len(frame) - 2)] ^= 1 << bit % 8
    with pytest.raises(FrameError):
        pn53x.unwrap(bytes(frame))
