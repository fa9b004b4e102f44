"""From the package to a running service, and what `doctor` says of it."""

from importlib.metadata import version

from tests.distro import traces
from tests.distro.shell import OWNER
from tests.distro.site import Site
from tests.distro.sources import PACKAGE

_TOOLS = "for tool in cc gcc swig {}; do command -v $tool; done"


def package_installs_and_starts_nothing(site: Site) -> None:
    assert not site.shell.attempt(_TOOLS.format("pcscd pkaction"), OWNER).output, "it is not bare"
    before = traces.services(site.shell)
    site.apt(f"install {PACKAGE}")
    assert traces.services(site.shell) == before
    assert not site.shell.attempt(_TOOLS.format("ser2net")).output
    traces.assert_no_vpcd(site.shell)
    assert site.shell.value("ifdbridge --version") == f"ifdbridge {version('ifdbridge')}"
    found = "[name for name in ('atr', 'ifd', 'bridge') if find_spec(name)]"
    site.shell.run(f'python3 -c "from importlib.util import find_spec; assert not {found}"')
    complete = "COMP_WORDS=(ifdbridge rei); COMP_CWORD=1; _ifdbridge ifdbridge; echo $COMPREPLY"
    script = "/usr/share/bash-completion/completions/ifdbridge"
    assert site.shell.value(f"bash -c '. {script}; {complete}'") == "reinstall"
    site.shell.run("cd /usr/share && ls man/man1/ifdbridge.1.gz doc/ifdbridge/docs/examples/uid.py")
    site.files_at_first = traces.files(site.shell)


def install(site: Site) -> None:
    tty = site.plug(site.door, usb_socket=2)
    options = f"--name door --port {tty} --module PN532 --allow-user alice --allow-group cards"
    said = site.shell.run(f"sudo ifdbridge install {options}", OWNER)
    who = said.lines("Who can use it:")
    assert len(who) == 1 and "alice" in who[0] and "cards" in who[0], said.output
    assert "USB socket" in said.output, said.output
    site.shell.run("test -f /etc/polkit-1/rules.d/60-ifdbridge-door.rules")
    site.shell.run("systemctl is-active ifdbridge-door && systemctl is-enabled ifdbridge-door")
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
