"""The system's pcscd comes, goes and changes under a running bridge."""

from tests.distro.site import Site
from tests.distro.steps.access import assert_socket_is_private

_DROP_IN = "/etc/systemd/system/pcscd.service.d/user.conf"
_OWN_USER = r"[Service]\nUser=pcscd\nRuntimeDirectory=pcscd\nRuntimeDirectoryPreserve=yes\n"
_POLICY = "/usr/share/polkit-1/actions/org.debian.pcsc-lite.policy"
# polkit answers questions about other users only to root and to an action's owner.
_POLICY_OWNER = '<annotate key="org.freedesktop.policykit.owner">unix-user:pcscd</annotate>'


def first_program_after_pcscd_has_left(site: Site) -> None:
    site.use_card(site.door)
    cursor = site.shell.run("journalctl -n0 --show-cursor").lines("-- cursor: ")[0].split()[-1]
    site.shell.wait_until("test $(systemctl show -P ActiveState pcscd) = inactive")
    site.use_card(site.door, "alice")
    # The bridge's lines all have one priority, so any line might be a warning.
    logged = site.shell.run(f"journalctl -q -o cat -u ifdbridge-door --after-cursor='{cursor}'")
    assert not logged.output, logged.output


def pcscd_gets_a_user_of_its_own(site: Site) -> None:
    pid = site.bridge_pid(site.door)
    assert _pcscds_user(site) == "root"
    site.shell.run("useradd --system pcscd")
    site.shell.run(f"sed -i 's|</action>|{_POLICY_OWNER}&|' {_POLICY}; systemctl restart polkit")
    site.shell.run(f"printf '{_OWN_USER}' | install -D -m644 /dev/stdin {_DROP_IN}")
    _restart_pcscd(site)
    site.use_card(site.door, "alice")
    assert _pcscds_user(site) == "pcscd"
    site.doctor_is_content("alice")
    assert_socket_is_private(site)

    site.shell.run(f"rm -r $(dirname {_DROP_IN})")
    site.shell.run("systemctl stop pcscd.socket pcscd.service; rm -rf /run/pcscd")
    _restart_pcscd(site)
    site.use_card(site.door, "alice")
    assert _pcscds_user(site) == "root"
    assert site.bridge_pid(site.door) == pid, "the bridge was restarted"


def _restart_pcscd(site: Site) -> None:
    site.shell.run("systemctl daemon-reload; systemctl stop pcscd; systemctl start pcscd.socket")


def _pcscds_user(site: Site) -> str:
    return site.shell.value("ps -o user= -C pcscd")
