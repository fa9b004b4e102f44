"""`./dev demo` as an ordinary user."""

from tests.distro import traces
from tests.distro.shell import OWNER
from tests.distro.site import INSTALL_SECONDS, Site
from tests.distro.sources import NEW

_ENTRIES = "find /etc/reader.conf.d -type f -exec sha256sum {} + | sort"


def demo_leaves_the_system_alone(site: Site) -> None:
    site.shell.run("rm -f /srv/wheels/pyscard-*.whl")  # The lock has only the hash of its source.
    entries = site.shell.value(_ENTRIES)
    # A port that is open only while the demo runs counts too.
    site.shell.run("systemd-run --unit=ports sh -c 'while ss -Hltn; do sleep 1; done >/run/ports'")
    site.shell.run(f"cd {NEW} && ./dev demo", OWNER, INSTALL_SECONDS)
    site.shell.run("systemctl is-active ports && systemctl stop ports")
    ports = site.shell.run("awk '{print $4}' /run/ports | sort -u").lines()
    assert ports == [traces.SSH], ports
    assert site.shell.value(_ENTRIES) == entries
    traces.assert_no_vpcd(site.shell)
