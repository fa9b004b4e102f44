"""A reader that the old release has installed."""

from tests.distro import traces
from tests.distro.shell import OWNER
from tests.distro.site import INSTALL_SECONDS, Site
from tests.distro.sources import OLD
from tests.distro.steps.adapters import PLAUSIBLE_SERIAL

_UNIT = "/etc/systemd/system/ifdbridge-door.service"


def old_release_is_upgraded(site: Site) -> None:
    site.shell.run("rm -r /opt/ifdbridge /usr/local/bin/ifdbridge")
    site.unplug_all()
    tty = site.plug(site.door, usb_socket=3, serial_number=PLAUSIBLE_SERIAL)
    old_install = f"cd {OLD} && sudo ./dev install --name door --port {tty}"
    site.shell.run(old_install, OWNER, INSTALL_SECONDS)
    site.assert_works(site.door)
    pid, unit = site.bridge_pid(site.door), site.shell.value(f"cat {_UNIT}")

    site.dev_install()
    assert site.bridge_pid(site.door) not in (0, pid), "the old bridge still runs"
    assert site.shell.value(f"cat {_UNIT}") == unit and "Type=exec" in unit
    site.assert_works(site.door)
    said = site.doctor_is_content()
    assert any("Taps: 1," in line for line in said.lines("ok")), said.output  # By the old driver.
    assert site.property(site.door, "NRestarts") == "0"
    site.assert_refused(site.door, "alice")  # An upgrade lets nobody in.


def upgraded_reader_is_installed_again(site: Site) -> None:
    options = f"--name door --port {site.tty(site.door)} --allow-user alice"
    said = site.shell.run(f"sudo ifdbridge install {options}", OWNER)
    assert "USB socket" not in said.output, "this serial number is the adapter's own"
    site.shell.run(f"grep '^ExecStart=.*/dev/serial/by-id/' {_UNIT}")
    assert site.property(site.door, "Type") == "notify"
    assert site.property(site.door, "WatchdogUSec") == "30s"
    site.await_status(site.door, "card present")
    site.await_card(site.door)
    site.use_card(site.door, "alice")


def upgraded_reader_is_uninstalled(site: Site) -> None:
    site.shell.run("sudo ifdbridge uninstall --name door", OWNER)
    traces.assert_no_reader_is_left(site.shell, site.files_at_first)
