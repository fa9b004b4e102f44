"""systemd knows how the bridge is, and restarts one that hangs."""

import json

from tests.distro.shell import OWNER
from tests.distro.site import Site

_WRAPPER = "/usr/local/bin/other-ifdbridge"


def stopped_bridge_is_restarted(site: Site) -> None:
    assert site.property(site.door, "Type") == "notify"
    assert site.property(site.door, "NRestarts") == "0", "the watchdog has bitten a sound bridge"
    _assert_watchdog_bites(site)


def monitor_is_told_what_systemd_is(site: Site) -> None:
    site.await_status(site.door, "card present")
    before = _monitor(site, 0)
    assert before["state"] == "card", before
    site.door.tell("remove")
    site.await_status(site.door, "ready")
    site.unplug(site.door)
    site.await_status(site.door, "waiting for the module")
    after = _monitor(site, 1)
    assert after["state"] == "no-module" and after["link_drops"] > before["link_drops"], after

    site.shell.run("systemctl restart ifdbridge-door")  # It would fail without READY=1.
    site.plug(site.door, usb_socket=2)
    site.door.place_new_card()
    site.assert_works(site.door)


def program_of_unknown_age_starts_its_own_watchdog(site: Site) -> None:
    script = r'#!/bin/sh\nexec ifdbridge "$@"\n'
    site.shell.run(f"printf '{script}' | install /dev/stdin {_WRAPPER}")
    options = f"--name door --port {site.tty(site.door)} --program {_WRAPPER}"
    site.shell.run(f"sudo ifdbridge install {options}", OWNER)
    assert site.property(site.door, "Type") == "exec"
    _assert_watchdog_bites(site)
    site.shell.run(f"rm {_WRAPPER}")


def _assert_watchdog_bites(site: Site) -> None:
    site.await_status(site.door, "card present")
    pid = site.bridge_pid(site.door)
    site.shell.run(f"kill -STOP {pid}")
    site.shell.wait_until(f"test ! -e /proc/{pid}")
    site.assert_works(site.door)
    log = site.shell.value("journalctl -q -o cat -n 15 -u ifdbridge-door")
    assert "Watchdog timeout" in log and "code=killed, status=9/KILL" in log, log


def _monitor(site: Site, status: int) -> dict:
    said = site.shell.attempt("ifdbridge doctor --json", "alice")
    assert said.code == status, said.output
    (reader,) = json.loads(said.output)["readers"]
    return reader
