"""apt upgrades, removes and purges the package, beside a reader that is not its own."""

from tests.distro import traces
from tests.distro.shell import OWNER
from tests.distro.site import Site
from tests.distro.sources import PACKAGE

_NEWER = "/srv/newer.deb"
_DRIVER = "usr/lib/ifdbridge/bridge/pcsc/ifdhandler/libifdbridge.so"


def upgrade_restarts_the_running_readers(site: Site) -> None:
    site.shell.run(
        f"dpkg-deb -R {PACKAGE} /run/newer && cd /run/newer && echo >>{_DRIVER} && "
        f"sed -i 's/^Version: .*/&+1/' DEBIAN/control && dpkg-deb -Znone -b . {_NEWER} && "
        "rm -r /run/newer"
    )
    site.shell.run("systemctl stop ifdbridge-gate")
    pid = site.bridge_pid(site.door)
    site.apt(f"install {_NEWER}")
    assert site.bridge_pid(site.door) not in (0, pid), "the old bridge still runs"
    assert site.bridge_pid(site.gate) == 0, "a stopped reader was started"
    site.shell.run(f"cmp /{_DRIVER} /usr/lib/ifdbridge-readers/libifdbridge-door.so")
    site.await_card(site.door)
    site.use_card(site.door, "alice")
    site.shell.run("systemctl start ifdbridge-gate")
    site.assert_works(site.gate)


def removal_spares_pcscd_and_another_reader(site: Site) -> None:
    site.shell.run("sudo /opt/ifdbridge/bin/ifdbridge reinstall --name gate", OWNER)
    pid = site.bridge_pid(site.gate)
    site.apt("remove ifdbridge")
    _assert_only_the_gate_is_left(site)
    assert site.bridge_pid(site.gate) == pid
    site.machine.reboot()  # It checks that no unit has failed.
    _assert_only_the_gate_is_left(site)
    assert site.property(site.door, "NRestarts") == "0"


def installing_it_again_brings_its_reader_back(site: Site) -> None:
    site.apt(f"install {_NEWER}")
    site.assert_works(site.door, site.gate)


def purge_removes_what_it_stored(site: Site) -> None:
    site.apt("purge ifdbridge")
    _assert_only_the_gate_is_left(site)
    left = site.shell.value(
        "find /etc /usr/lib/ifdbridge-readers /usr/local /var/lib -path '*ifdbridge*door*'"
    )
    assert not left, left
    site.shell.run("test ! -e /usr/lib/ifdbridge")
    site.shell.run("sudo /opt/ifdbridge/bin/ifdbridge uninstall --name gate", OWNER)
    traces.assert_no_reader_is_left(site.shell, site.files_at_first)


def _assert_only_the_gate_is_left(site: Site) -> None:
    site.assert_works(site.gate)
    site.use_card(site.gate, "bob")
    assert site.bridge_pid(site.door) == 0
    listing = "python3 -c 'from smartcard.System import readers; print(*readers(), sep=chr(10))'"
    assert [line.split()[0] for line in site.shell.run(listing).lines()] == ["gate"]
