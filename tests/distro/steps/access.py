"""Who gets at the card. The door allows alice and the group cards, and the gate allows bob."""

from tests.distro.shell import OWNER
from tests.distro.site import Site
from tests.distro.sources import SCRIPTS


def as_service(user: str) -> str:
    return f"systemd-run --quiet --wait --pipe --collect --uid={user}"


def root_uses_the_card(site: Site) -> None:
    site.use_card(site.door, OWNER, through="sudo")


def allowed_user_over_ssh(site: Site) -> None:
    remote = site.shell.run("loginctl show-session $XDG_SESSION_ID -P Remote", "alice")
    assert remote.lines() == ["yes"], "polkit would take this login for a local one"
    site.use_card(site.door, "alice")


def service_allowed_by_group(site: Site) -> None:
    site.use_card(site.door, through=as_service("kiosk"))
    site.assert_refused(site.door, "root", through=as_service("bob"))


def other_user_is_refused_and_told_why(site: Site) -> None:
    site.assert_refused(site.door, "bob")
    said = site.doctor_complains("bob")
    assert any("polkit" in line for line in said.lines("PROBLEM")), said.output
    assert any("Fix:" in line and "--allow-user" in line for line in said.lines()), said.output


def stranger_cannot_use_the_socket(site: Site) -> None:
    assert_socket_is_private(site)
    site.use_card(site.door)


def assert_socket_is_private(site: Site) -> None:
    knock = f"python3 {SCRIPTS}/knock.py /run/ifdbridge/door/socket"
    assert site.shell.value(knock) == "answered", "the knock proves nothing"
    for user in ("bob", "alice"):  # polkit's leave is for pcscd, not for a way round it.
        said = site.shell.run(knock, user)
        assert said.lines() == ["refused"], f"{user}: {said.output}"


def permission_is_for_one_reader(site: Site) -> None:
    site.use_card(site.door, "alice")
    site.use_card(site.gate, "bob")
    site.assert_refused(site.gate, "alice")
    site.assert_refused(site.door, "bob")
    site.assert_refused(site.gate, "root", through=as_service("kiosk"))
