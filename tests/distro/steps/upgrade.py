"""Readers that the earlier releases have installed, and their move to the package."""

from tests.distro import traces
from tests.distro.shell import OWNER
from tests.distro.site import INSTALL_SECONDS, Site
from tests.distro.sources import FIRST, LAST, NEW
from tests.distro.steps.adapters import PLAUSIBLE_SERIAL

_UNIT = "/etc/systemd/system/ifdbridge-{}.service"
_RULE = "/etc/polkit-1/rules.d/60-ifdbridge-gate.rules"
_COMPILERS = "libpcsclite-dev gcc libc6-dev pkg-config swig python3-dev python3-venv"
_OPTIONS = {"door": "--poll a --no-probe", "gate": "--module pn532 --card-timeout 7.0"}


def earlier_releases_install_readers(site: Site) -> None:
    site.unplug_all()
    door = site.plug(site.door, usb_socket=3, serial_number=PLAUSIBLE_SERIAL)
    gate = site.plug(site.gate, usb_socket=1)
    for command in (  # As the docs of each had it.
        f"apt-get install -y --no-install-recommends {_COMPILERS}",
        "python3 -m venv /opt/ifdbridge",
        f"/opt/ifdbridge/bin/pip install {FIRST}",
        "ln -s /opt/ifdbridge/bin/ifdbridge /usr/local/bin/",
        f"ifdbridge install --name door --port /dev/{door} {_OPTIONS['door']}",
        f"{LAST}/dev install --name gate --port {gate} {_OPTIONS['gate']} --allow-user bob",
    ):
        site.shell.run(f"sudo {command}", OWNER, INSTALL_SECONDS)
    site.files_at_first = traces.files(site.shell, without="ifdbridge")
    site.assert_works(site.door, site.gate)


def dev_install_upgrades_them(site: Site) -> None:
    pid, unit = site.bridge_pid(site.door), site.shell.value(f"cat {_UNIT.format('door')}")
    site.dev_install()
    assert site.bridge_pid(site.door) not in (0, pid), "the old bridge still runs"
    assert site.shell.value(f"cat {_UNIT.format('door')}") == unit and "Type=exec" in unit
    # The owner could not delete these without sudo.
    assert not site.shell.value(f"find {NEW} ! -user {OWNER}")
    site.assert_works(site.door, site.gate)
    said = site.doctor_is_content()
    assert any("Taps: 1," in line for line in said.lines("ok")), said.output  # By the old driver.
    assert site.property(site.door, "NRestarts") == "0"


def one_command_moves_them_to_the_package(site: Site) -> None:
    rule = site.shell.value(f"tail -n +2 {_RULE}")
    site.shell.run("sudo /usr/bin/ifdbridge reinstall", OWNER)
    assert site.shell.value("command -v ifdbridge") == "/usr/bin/ifdbridge"
    assert site.shell.value(f"tail -n +2 {_RULE}") == rule
    site.shell.run("test ! -e /usr/local/lib/ifdbridge")
    site.shell.run("mv /opt/ifdbridge /opt/elsewhere")
    for module in (site.door, site.gate):
        start = site.shell.value(f"grep ^ExecStart= {_UNIT.format(module.name)}")
        assert start.startswith("ExecStart=/usr/bin/ifdbridge serve --port /dev/serial/by-"), start
        assert start.endswith(_OPTIONS[module.name]), start
        assert site.property(module, "Type") == "notify"
    site.assert_works(site.door, site.gate)
    site.shell.run("mv /opt/elsewhere /opt/ifdbridge")
    site.use_card(site.gate, "bob")
    site.assert_refused(site.door, "bob")  # The move lets nobody in.
