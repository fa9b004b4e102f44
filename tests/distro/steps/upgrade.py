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
    for command in _old_instructions(site):
        site.shell.run(f"cd {OLD} && yes | {command}", OWNER, INSTALL_SECONDS)
    site.shell.run(f"sudo ifdbridge install --name door --port /dev/{tty}", OWNER)
    site.shell.wait_until("journalctl -I -u ifdbridge-door | grep 'is ready'")
    pid = site.bridge_pid(site.door)

    site.dev_install()
    assert site.bridge_pid(site.door) not in (0, pid), "the old bridge still runs"
    site.assert_works(site.door)
    site.doctor_is_content()
    site.assert_refused(site.door, "alice")  # An upgrade lets nobody in.


def upgraded_reader_is_installed_again(site: Site) -> None:
    options = f"--name door --port {site.tty(site.door)} --allow-user alice"
    said = site.shell.run(f"sudo ifdbridge install {options}", OWNER)
    assert "USB socket" not in said.output, "this serial number is the adapter's own"
    site.shell.run(f"grep '^ExecStart=.*/dev/serial/by-id/' {_UNIT}")
    site.await_card(site.door)
    site.use_card(site.door, "alice")


def upgraded_reader_is_uninstalled(site: Site) -> None:
    site.shell.run("sudo ifdbridge uninstall --name door", OWNER)
    traces.assert_no_reader_is_left(site.shell, site.files_at_first)


def _old_instructions(site: Site) -> list[str]:
    page = site.shell.value(f"cat {OLD}/docs/install.md")
    section = page.partition("## The program")[2].partition("\n## ")[0]
    commands = [line.strip() for line in section.splitlines() if line.startswith("    sudo ")]
    assert commands, page
    return commands
