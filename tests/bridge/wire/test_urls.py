"""A mistake in a port's URL ends the bridge with its cause. A server that is down does not."""

import socket

import pytest

from bridge.errors import BridgeError, NotThereYet
from bridge.wire.port import SerialPort
from bridge.wire.ports import check_port
from tests.e2e.stack import run_cli


@pytest.fixture
def address():
    """A port of this test's own, on which nobody listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("rfc2217://{}?ign_set_contrl", "no option 'ign_set_contrl'.* ign_set_control"),
        ("rfc2217://{}?poll_modem&timout=3", "no option 'timout'"),
        ("socket://{}?ign_set_control", "socket:// has no option 'ign_set_control'"),
        ("socket://{}?logging=loud", "logging cannot be 'loud'"),
        ("rfc2217://{}?timeout", "timeout cannot be ''"),
        ("rfc2217://{}?timeout=3s", "timeout cannot be '3s'"),
        ("rfc2217://{}?timeout=nan", "timeout cannot be 'nan'"),
        ("rfc2217://{}?timeout=0", "timeout cannot be '0'"),
        ("rfc2217://{}/ign_set_control", r"only \?OPTION"),
        ("rfc2217://{}&ign_set_control", "no TCP port"),
        ("socket://127.0.0.1", "no TCP port"),
        ("socket://127.0.0.1:0", "no TCP port"),
        ("socket://127.0.0.1:65536", "no TCP port"),
        ("socket:// {}", "no valid host"),
        ("socket://127..0.1:2000", "no valid host"),
        ("socket://[::1:2000", "host is not valid"),
        ("socket:/{}", "does not start with socket://"),
        ("socket//{}", "does not start with socket://"),
        ("tcp://{}", "does not start with socket://"),
        ("{}", "does not start with socket://"),
    ],
)
@pytest.mark.parametrize("use", [SerialPort, check_port])
def test_a_mistake_is_named_and_not_waited_for(use, url, cause, address):
    with pytest.raises(BridgeError, match=cause) as raised:
        use(url.format(address))
    assert not isinstance(raised.value, NotThereYet)


@pytest.mark.parametrize(
    "url", ["socket://{}", "SOCKET://{}/", "rfc2217://{}?ign_set_control&poll_modem&timeout=0.5"]
)
def test_a_server_that_is_down_is_waited_for(url, address):
    with pytest.raises(NotThereYet, match="Connection refused"):
        SerialPort(url.format(address))


@pytest.mark.parametrize("host", ["[::1]", "[fe80::1%eth0]", "door_1.example.", "tür.example"])
def test_any_valid_host_passes_the_check(host):
    assert check_port(f"socket://{host}:2000") is None


def test_serve_ends_over_a_mistyped_option(address, tmp_path):
    url = f"rfc2217://{address}?ign_set_contrl"
    done = run_cli("serve", "--port", url, "--socket", str(tmp_path / "socket"))
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "no option 'ign_set_contrl'" in done.stderr
