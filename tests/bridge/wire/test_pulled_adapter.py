"""A USB adapter may be pulled between any two calls of the system."""

import errno
import fcntl
import os
import pty
import termios
from contextlib import closing
from itertools import count

import pytest

from bridge.errors import BridgeError, NotThereYet
from bridge.wire import ports
from bridge.wire.bus import bus_of
from bridge.wire.errors import PortFailed
from bridge.wire.port import SerialPort
from ifd.errors import LinkDown
from tests.cards import FACTORY_KEY, A, authenticate
from tests.rig import VirtualRig

CALLS = [(termios, name) for name in ("tcgetattr", "tcsetattr", "tcflush", "tcdrain")]
CALLS += [(fcntl, "ioctl"), (fcntl, "flock"), (os, "read"), (os, "write")]


def failing(error, times):
    """A listing that fails so often. pyserial's fails so when sysfs files vanish under it."""
    calls = count()

    def comports():
        if next(calls) < times:
            raise error
        return []

    return comports


class RigOnAnAdapter(VirtualRig):
    """Its port has a name under by-id, so the ports are listed at each connection."""

    def _wire(self, faults):
        return str(ports.BY_ID / "usb-ifdbridge-test"), super()._wire(faults)[1]


@pytest.mark.parametrize("error", [TypeError(), ValueError(), FileNotFoundError()])
def test_the_bridge_waits_while_the_listing_fails_and_keeps_its_keys(monkeypatch, error):
    monkeypatch.setattr(ports.list_ports, "comports", list)
    rig = RigOnAnAdapter("pn532/classic1k")
    rig.login(4, FACTORY_KEY)
    monkeypatch.setattr(ports.list_ports, "comports", failing(error, times=1000))
    rig.replug()
    rig.rest(5)
    assert rig.station.health().summary.startswith("waiting for the module")
    with pytest.raises(NotThereYet, match="Cannot list the serial ports"):
        rig.station.connect()
    monkeypatch.setattr(ports.list_ports, "comports", list)
    rig.await_card()
    rig.expect(authenticate(4, A))


def test_a_listing_that_fails_once_is_repeated(monkeypatch, tmp_path):
    monkeypatch.setattr(ports, "BY_ID", tmp_path / "gone")
    monkeypatch.setattr(ports, "BY_PATH", tmp_path)
    (tmp_path / "loop").symlink_to("loop")
    monkeypatch.setattr(ports.list_ports, "comports", failing(TypeError(), times=1))
    assert (ports.serial_ports(), ports.stable_name("/dev/ttyUSB77")) == ([], "/dev/ttyUSB77")


def test_a_link_may_vanish_while_it_is_followed(monkeypatch, tmp_path):
    (link := tmp_path / "usb-FTDI").symlink_to("ttyUSB0")
    readlink = os.readlink
    monkeypatch.setattr(os, "readlink", lambda path: os.unlink(path) or readlink(path))  # noqa: PTH108
    assert (bus_of(str(link)), link.is_symlink()) == (None, False)


def pull_at(step, number, monkeypatch):
    """Make each call on a device fail from this one on."""
    steps = count()

    def wrapped(module, call):
        def attempt(*arguments):
            if next(steps) >= step:
                raise (termios.error if module is termios else OSError)(number, "pulled")
            return call(*arguments)

        return attempt

    for module, name in CALLS:
        monkeypatch.setattr(module, name, wrapped(module, getattr(module, name)))


@pytest.mark.parametrize("number", [errno.EIO, errno.ENODEV, errno.EPIPE, errno.EPROTO])
def test_at_every_step_a_failing_device_is_a_port_to_wait_for(monkeypatch, number):
    outcomes = []
    while "done" not in outcomes:
        module_end, port_end = pty.openpty()
        send = os.write
        with monkeypatch.context() as patch:
            pull_at(len(outcomes), number, patch)
            try:
                with closing(SerialPort(os.ttyname(port_end))) as port:
                    port.baud = 115200
                    port.baud = 14400  # pyserial sets a rate without a constant in another way.
                    port.write(b"?")
                    send(module_end, b"!")
                    assert port.read(5) == b"!"
                outcomes.append("done")
            except (NotThereYet, LinkDown) as error:
                outcomes.append(type(error))
        os.close(module_end)
        os.close(port_end)
    assert set(outcomes) == {NotThereYet, PortFailed, "done"}


@pytest.mark.parametrize("name", ["", "file", "file/below", "loop", "x" * 300])
def test_what_can_never_be_a_port_is_not_waited_for(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(BridgeError, match="is not a serial port"):
        SerialPort(str(tmp_path / name))
