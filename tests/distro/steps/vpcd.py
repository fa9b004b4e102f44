"""The other way into pcscd. It comes last, since its package opens ports in the guest."""

import copy
import re
import time

from tests.distro.shell import OWNER
from tests.distro.site import INSTALL_SECONDS, Site

_IDLE_EXIT_SECONDS = 60


def doctors_fix_keeps_pcscd_for_vpcd(site: Site) -> None:
    site.shell.run("sudo apt-get install -y vsmartcard-vpcd", OWNER, INSTALL_SECONDS)
    site.shell.run("sudo systemctl try-restart pcscd", OWNER)
    site.shell.run(f"systemd-run ifdbridge serve --port {site.tty(site.door)}")
    said = site.shell.attempt("ifdbridge doctor")
    assert any("idle" in line for line in said.lines("warning")), said.output

    fix = re.search(r"(ExecStart=/[^,]+),.*`(sudo systemctl add-wants[^`]+)`", said.output)
    assert fix, said.output
    drop_in = rf"[Service]\nExecStart=\n{fix[1]}\n"
    site.shell.run(f"printf '{drop_in}' | sudo systemctl edit --stdin pcscd && {fix[2]}", OWNER)
    reader = copy.copy(site.door)
    reader.name = "Virtual PCD"
    site.await_card(reader)
    time.sleep(_IDLE_EXIT_SECONDS + 10)
    site.use_card(reader)
    said = site.shell.run("ifdbridge doctor")
    assert "idle" not in said.output, said.output
