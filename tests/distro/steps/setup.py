"""From a checkout to a running service, and what `doctor` says of it."""

from tests.distro import traces
from tests.distro.shell import OWNER
from tests.distro.site import Site


def install(site: Site) -> None:
    assert not site.shell.attempt("command -v pcscd gcc swig pkaction").output, "not a bare system"
    traces.note_files_after_apt(site.shell)
    tty = site.plug(site.door, usb_socket=2)
    said = site.dev_install(
        f"--name door --port {tty} --module PN532 --allow-user alice --allow-group cards"
    )
    site.files_at_first = traces.noted_files(site.shell)
    who = said.lines("Who can use it:")
    assert len(who) == 1 and "alice" in who[0] and "cards" in who[0], said.output
    assert "USB socket" in said.output, said.output
    site.shell.run("test -f /etc/polkit-1/rules.d/60-ifdbridge-door.rules")
    site.shell.run("systemctl is-active ifdbridge-door && systemctl is-enabled ifdbridge-door")
    # The owner could not delete these without sudo.
    foreign = site.shell.value(f"find /home/{OWNER} ! -user {OWNER}")
    assert not foreign, f"left in the checkout:\n{foreign}"
    site.await_card(site.door)
    traces.assert_no_vpcd(site.shell)


def doctor_is_content(site: Site) -> None:
    pid = site.bridge_pid(site.door)
    for user in ("root", "alice"):
        site.doctor_is_content(user)
        site.doctor_is_content(user, f"--port /dev/{site.tty(site.door)}")
    assert site.bridge_pid(site.door) == pid
    site.use_card(site.door)


def doctor_sees_a_stopped_service(site: Site) -> None:
    site.shell.run("sudo systemctl stop ifdbridge-door", OWNER)
    for user in ("root", "alice"):
        said = site.doctor_complains(user)
        assert "systemctl restart ifdbridge-door" in said.output, said.output
    site.shell.run("sudo systemctl start ifdbridge-door", OWNER)
    site.assert_works(site.door)
