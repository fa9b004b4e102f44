"""A simulated bus on its socket, as `open_port` opens it."""

import errno
import socket
from contextlib import ExitStack, closing

import pytest

from bridge.errors import BridgeError, NotThereYet
from bridge.jobs.folder import private_folder
from bridge.sim.bus_socket import BusSocket
from bridge.sim.catalog import make_module
from bridge.sim.console import obey
from bridge.sim.line import Line
from bridge.wire.bus import I2cBus, SpiBus
from bridge.wire.bus_message import Call, Operation, Result
from bridge.wire.opening import open_port

ASK_VERSION = bytes.fromhex("EE 00")


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def serve(keep):
    def start(bus, module="rc522", board=None, link=None):
        line = Line(make_module(module, board=board))
        return keep(BusSocket(line, bus, keep(private_folder()), link))

    return start


@pytest.fixture
def opened(keep):
    return lambda outlet: keep(closing(open_port(outlet.path)))


def errno_of(transfer, *arguments):
    with pytest.raises(OSError) as failure:
        transfer(*arguments)
    return failure.value.errno


def test_spi_carries_its_clock(serve, opened):
    bus = opened(serve("spi", board="long-wires"))
    assert isinstance(bus, SpiBus) and bus.name.endswith("/spidev0.0")
    assert [bus.transfer(ASK_VERSION, hertz)[1] for hertz in (1_000_000, 2_000_000)] == [0x92, 0x49]


def test_i2c_carries_each_transfer_and_a_missing_acknowledge(serve, opened):
    bus = opened(serve("i2c"))
    assert isinstance(bus, I2cBus) and bus.name.endswith("/i2c-1")
    bus.write(0x28, b"\x09abc")
    assert (bus.write_read(0x28, b"\x09", 2), bus.read(0x28, 1)) == (b"ab", b"c")
    assert errno_of(bus.read, 0x29, 1) == errno.EREMOTEIO


def test_a_brownout_frees_a_wedged_bus(serve, opened):
    bus = opened(outlet := serve("i2c", "pn532", "wedging-i2c"))
    with pytest.raises(TimeoutError):
        for _ in range(1000):
            bus.read(0x24, 1)
    assert errno_of(bus.read, 0x50, 1) == errno.ETIMEDOUT
    assert obey(outlet, "brownout") == "restarted, with the antenna off"
    outlet.bus.clock.sleep(0.005)
    assert bus.read(0x24, 1) == b"\0"


def test_a_fault_hits_a_transfer(serve, opened):
    bus = opened(outlet := serve("i2c"))
    obey(outlet, "fault lost-reply")
    assert [bus.write_read(0x28, b"\x37", 1) for _ in range(2)] == [b"\xff", b"\x92"]


def test_spi_has_one_user_at_a_time(serve, opened):
    first = opened(outlet := serve("spi"))
    with pytest.raises(BridgeError, match="is in use"):
        opened(outlet)
    first.close()
    assert opened(outlet).transfer(ASK_VERSION, 1_000_000)[1] == 0x92


def test_i2c_is_shared_but_an_address_is_not(serve, opened):
    outlet = serve("i2c")
    first, second = opened(outlet), opened(outlet)
    first.claim(0x28)
    with pytest.raises(BridgeError, match=r"Address 28 on .* is in use"):
        second.claim(0x28)
    first.claim(0x24)
    second.claim(0x28)


def test_unplugging_ends_the_client_and_plugging_brings_the_link_back(serve, opened, tmp_path):
    link = tmp_path / ("long" * 40)
    bus = opened(outlet := serve("spi", link=link))
    obey(outlet, "unplug")
    assert errno_of(bus.transfer, ASK_VERSION, 1_000_000) == errno.ENODEV
    with pytest.raises(NotThereYet):
        opened(outlet)
    assert obey(outlet, "plug") == f"plugged in as {link}"
    assert opened(outlet).transfer(ASK_VERSION, 1_000_000)[1] == 0x92


@pytest.mark.parametrize(("size", "hertz"), [(4097, 1_000_000), (2, 0), (2, -1), (100, 1)])
def test_an_impossible_transfer_is_refused_and_harms_nothing(serve, opened, size, hertz):
    bus = opened(serve("spi"))
    assert errno_of(bus.transfer, bytes(size), hertz) == errno.EINVAL
    assert bus.transfer(ASK_VERSION, 1_000_000)[1] == 0x92


@pytest.mark.parametrize(
    "packet", [b"?", b"hello, world", b"\x05" * 9000, Call(Operation.READ, 0x28).encode()], ids=len
)
def test_a_packet_that_is_no_call_for_this_bus_is_refused(serve, keep, packet):
    client = keep(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
    client.connect(serve("spi").path)
    client.send(packet)
    assert Result.decode(client.recv(100)) == Result(errno=errno.EINVAL)


def test_the_socket_of_a_killed_simulator_and_that_of_another_program(keep):
    path, other = str(keep(private_folder()) / "i2c-1"), keep(socket.socket(socket.AF_UNIX))
    other.bind(path)
    other.listen()
    with pytest.raises(BridgeError, match="Cannot use the socket"):
        open_port(path)
    other.close()
    with pytest.raises(NotThereYet, match="No simulator answers"):
        open_port(path)
