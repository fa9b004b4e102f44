"""vpcd's stall is told from a pause of the bridge. A socket stands in for vpcd."""

import select
import socket
from contextlib import closing

import pytest

from bridge.pcsc.vpcd import VpcdSlot
from tests.rig import VirtualRig


@pytest.fixture
def rig():
    return VirtualRig("m102/classic1k")


@pytest.fixture
def ends(rig):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(VpcdSlot(server.getsockname(), rig.reader, 0, rig.clock)) as slot,
    ):
        slot.refresh()
        with server.accept()[0] as vpcd:
            yield slot, vpcd


@pytest.mark.parametrize("last", ["", "00 01 04", "00 01 00", "00 05 FF CA 00 00 00", "00 05 FF"])
def test_silence_after_any_message_ends_the_connection(rig, ends, last):
    slot, vpcd = ends
    if last:
        vpcd.sendall(bytes.fromhex(last))
        slot.serve(slot.sockets[0])
    start = rig.clock.now()
    while slot.sockets:
        rig.clock.advance_to(slot.due)
        slot.refresh()
    assert rig.clock.now() - start == pytest.approx(3)


def test_a_pause_does_not(rig, ends):
    slot, vpcd = ends
    for _ in range(5):
        rig.clock.sleep(60)
        slot.refresh()
        vpcd.sendall(bytes.fromhex("00 01 04"))
        slot.serve(*select.select(slot.sockets, [], [], 10)[0])
        assert vpcd.recv(100)[2:] == rig.session.atr
