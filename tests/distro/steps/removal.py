"""`uninstall` takes away all of one reader, and nothing else."""

from tests.distro import traces
from tests.distro.shell import OWNER
from tests.distro.site import USE_CARD, Site


def uninstall_spares_the_other_reader(site: Site) -> None:
    site.shell.run("sudo ifdbridge uninstall --name door", OWNER)
    site.assert_works(site.gate)
    site.use_card(site.gate, "bob")
    site.assert_refused(site.gate, "alice")
    assert site.shell.attempt(f"{USE_CARD} door").code, "the door is still there"


def uninstall_leaves_nothing(site: Site) -> None:
    site.shell.run("sudo ifdbridge uninstall --name gate", OWNER)
    traces.assert_no_reader_is_left(site.shell, site.files_at_first)
    site.assert_refused(site.gate, "bob")


def last_reader_is_uninstalled(site: Site) -> None:
    site.shell.run("sudo ifdbridge uninstall --name door", OWNER)
    traces.assert_no_reader_is_left(site.shell, site.files_at_first)
