"""The package's own scripts, on the files of `install --root`. `./dev distro` tries the rest."""

import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from bridge.cli.parsers import COMMANDS, command_parser
from bridge.errors import BridgeError
from bridge.pcsc.entries import find_driver, read_entries
from tests.e2e.stack import run_cli
from tests.installed import cli, tree

ROOT = Path(__file__).parents[1]
DEBIAN = ROOT / "debian"
DRIVER = "usr/lib/ifdbridge/bridge/pcsc/ifdhandler/libifdbridge.so"


def dpkg_runs(script, action, root):
    text = (DEBIAN / script).read_text().replace("#READERS#", (DEBIAN / "readers.sh").read_text())
    environment = os.environ | {"DPKG_ROOT": str(root)}
    command = ["sh", "-c", text, script, action]
    return subprocess.check_output(command, env=environment, text=True, timeout=60)


def entries(root):
    return sorted(path.name for path in root.glob("etc/reader.conf.d/[!.]*"))


@pytest.fixture
def root(tmp_path):
    """With the package unpacked, and a reader that runs another ifdbridge."""
    for name, content in {"usr/bin/ifdbridge": b"", DRIVER: find_driver().read_bytes()}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_bytes(content)
        (tmp_path / name).chmod(0o755)
    tmp_path.chmod(0o755)
    cli("install", tmp_path, "--port", "/dev/ttyUSB7", "--allow-user", "pi", name="other")
    return tmp_path


def add_door(root):
    options = ["--port", "/dev/ttyUSB8", "--allow-user", "pi", "--program", "/usr/bin/ifdbridge"]
    cli("install", root, *options, name="Front door")


def test_without_a_reader_of_its_own_it_touches_nothing(root):
    before = tree(root)
    for step in (("postinst", "configure"), ("prerm", "remove"), ("postrm", "purge")):
        dpkg_runs(*step, root)
        assert tree(root) == before


def test_an_upgrade_renews_its_readers_driver(root):
    add_door(root)
    before = tree(root)
    (root / DRIVER).write_bytes(b"newer")
    for step in (("prerm", "upgrade"), ("postrm", "upgrade"), ("postinst", "configure")):
        dpkg_runs(*step, root)
    copy = root / "usr/lib/ifdbridge-readers/libifdbridge-front-door.so"
    assert tree(root) == before | dict.fromkeys((root / DRIVER, copy), b"newer")


def test_a_removal_hides_its_readers_until_it_is_installed_again(root):
    add_door(root)
    before = tree(root)
    dpkg_runs("prerm", "remove", root)
    dpkg_runs("postrm", "remove", root)
    assert entries(root) == ["ifdbridge-other"]
    dpkg_runs("postinst", "configure", root)
    assert tree(root) == before


def test_a_purge_removes_all_that_install_and_the_service_have_stored(root):
    (root / "var/lib/private").mkdir(parents=True)
    before = tree(root)
    add_door(root)
    (state := root / "var/lib/private/ifdbridge/front-door").mkdir(parents=True)
    (state / "line-x.json").touch()
    (root / "var/lib/ifdbridge").mkdir()
    (root / "var/lib/ifdbridge/front-door").symlink_to("../private/ifdbridge/front-door")
    dpkg_runs("prerm", "remove", root)
    dpkg_runs("postrm", "purge", root)
    assert (tree(root), [*root.rglob("*front-door*")]) == (before, [])


UNIT = "etc/systemd/system/ifdbridge-till.service"
ENTRY = "etc/reader.conf.d/ifdbridge-till"
RULE = "etc/polkit-1/rules.d/60-ifdbridge-till.rules"
LIBRARY = "usr/lib/ifdbridge-readers/libifdbridge-till.so"
TILL = {
    UNIT: (
        "[Service]\nExecStart=/usr/bin/ifdbridge serve --port /dev/ttyUSB3\n"
        '# ifdbridge install, format 1: {"name": "till", "port": "/dev/x", "folders": []}\n'
    ),
    ENTRY: 'FRIENDLYNAME "till"\n',
    "etc/reader.conf.d/.ifdbridge-till": 'FRIENDLYNAME "the old till"\n',
    RULE: "// Ours.\n",
    LIBRARY: "a driver of their own",
    "var/lib/ifdbridge/till/notes": "theirs",
}
"""A reader that an administrator has set up without `install`. Only a first line is a record."""
LIFE = [
    ("prerm", "upgrade"),
    ("postinst", "configure"),
    ("prerm", "remove"),
    ("postinst", "configure"),
    ("prerm", "remove"),
    ("postrm", "remove"),
    ("postrm", "purge"),
]


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_an_administrators_own_reader_stays(root):
    write(root, TILL)
    (root / "etc/systemd/system/ifdbridge-folder.service").mkdir()
    os.mkfifo(root / "etc/systemd/system/ifdbridge-pipe.service")
    before = tree(root)
    for step in LIFE:
        dpkg_runs(*step, root)
        assert tree(root) == before, step


@pytest.mark.parametrize("only", [None, UNIT, ENTRY, RULE, LIBRARY])
def test_no_command_touches_an_administrators_file(root, only):
    write(root, {only: TILL[only]} if only else TILL)
    before = tree(root)
    for command, *options in (["install", "--port", "/dev/ttyUSB3"], ["uninstall"], ["reinstall"]):
        with pytest.raises(BridgeError, match=r"not written by ifdbridge|No reader 'till'"):
            cli(command, root, *options, name="till")
    assert tree(root) == before


def test_an_administrators_entry_and_rule_stay_beside_our_unit(root):
    add_door(root)
    theirs = {
        "etc/reader.conf.d/ifdbridge-front-door": "# Ours.\n",
        "etc/polkit-1/rules.d/60-ifdbridge-front-door.rules": "// Ours.\n",
    }
    write(root, theirs)
    for step in LIFE:
        dpkg_runs(*step, root)
        assert {name: (root / name).read_text() for name in theirs} == theirs
    left = {path.name for path in root.rglob("*front-door*")}
    # pcscd would quit if the entry's library were gone.
    assert left == {*(Path(name).name for name in theirs), "libifdbridge-front-door.so"}


OLD_COPY = "usr/local/lib/ifdbridge/libifdbridge-till.so"
FIRST_RELEASES_INSTALL = """
import sys
from pathlib import Path
from bridge.system.installation import Installation

installation = Installation("till", Path(sys.argv[1]), False, print)
installation.install("/dev/ttyUSB3", [], False, Path("/usr/bin/ifdbridge"))
"""
"""What the `install` command of d687cb7 does. Its parser needs a library that is no longer used."""


@pytest.fixture(scope="module", params=["d687cb7", "b87e5b8", "0a758e0"])
def written_by_a_release(request, tmp_path_factory):
    """A root in which that release's own `install` has made the reader `till`."""
    code, root = tmp_path_factory.mktemp("code"), tmp_path_factory.mktemp("root")
    command = ["git", "archive", request.param, "atr", "bridge", "ifd"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        pytest.skip("this copy has no history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=code, check=True)
    (code / "bridge/pcsc/ifdhandler/libifdbridge.so").write_bytes(b"old")
    (root / "usr/bin").mkdir(parents=True)
    (root / "usr/bin/ifdbridge").touch(0o755)
    options = ["--name", "till", "--port", "/dev/ttyUSB3", "--program", "/usr/bin/ifdbridge"]
    arguments = ["-m", "bridge", "install", "--root", root, "--allow-user", "pi", *options]
    if request.param == "d687cb7":
        arguments = ["-c", FIRST_RELEASES_INSTALL, root]
    subprocess.run([sys.executable, *arguments], cwd=code, check=True, timeout=60)
    return root


@pytest.fixture
def upgraded(root, written_by_a_release):
    """Adds that release's reader to `root`, and returns what was there before."""
    before = tree(root)
    shutil.copytree(written_by_a_release, root, symlinks=True, dirs_exist_ok=True)
    return before


def libraries(root):
    """The content of each library that pcscd would load, by its path. A missing one raises."""
    texts = ((root / "etc/reader.conf.d" / name).read_text() for name in entries(root))
    paths = [entry["LIBPATH"][1:] for text in texts for entry in read_entries(text)]
    return {path: (root / path).read_bytes() for path in paths}


def without_local(files):
    return {path: content for path, content in files.items() if "/usr/local" not in str(path)}


def test_an_earlier_releases_reader_stays_as_it_is_and_the_upgrade_says_so(root, upgraded):
    before = tree(root)
    assert "sudo /usr/bin/ifdbridge reinstall" in dpkg_runs("postinst", "configure", root)
    assert (tree(root), libraries(root)[OLD_COPY]) == (before, b"old")


def test_no_script_changes_usr_local_or_leaves_a_broken_entry(root, upgraded):
    add_door(root)
    local = tree(root / "usr/local")
    for step in LIFE:
        said = dpkg_runs(*step, root)
        assert tree(root / "usr/local") == local, step
        assert (OLD_COPY in libraries(root)) == (step[1] in ("upgrade", "configure")), step
    assert f"/{OLD_COPY} is left" in said
    assert without_local(tree(root)) == without_local(upgraded)


def test_reinstall_moves_it_and_the_package_then_renews_its_driver(root, upgraded):
    cli("reinstall", root, "--program", "/usr/bin/ifdbridge", "--dry-run", name="till")
    assert libraries(root)[OLD_COPY] == b"old"
    cli("reinstall", root, "--program", "/usr/bin/ifdbridge", name="till")
    assert libraries(root)[LIBRARY] == find_driver().read_bytes()
    assert not (root / OLD_COPY).parent.exists()
    (root / DRIVER).write_bytes(b"newer")
    assert (dpkg_runs("postinst", "configure", root), libraries(root)[LIBRARY]) == ("", b"newer")


@pytest.mark.parametrize("was_removed", [False, True])
def test_a_reader_whose_old_copy_is_gone_is_kept_from_pcscd(root, upgraded, was_removed):
    if was_removed:
        dpkg_runs("prerm", "remove", root)
    (root / OLD_COPY).unlink()
    assert "is off" in dpkg_runs("postinst", "configure", root)
    assert entries(root) == ["ifdbridge-other"]
    cli("reinstall", root, "--program", "/usr/bin/ifdbridge", name="till")
    assert LIBRARY in libraries(root)


def test_uninstall_removes_an_earlier_releases_reader(root, upgraded):
    cli("uninstall", root, name="till")
    assert tree(root) == upgraded


@pytest.mark.parametrize("command", ["reinstall", "uninstall"])
def test_an_old_copy_stays_while_an_administrators_entry_names_it(root, upgraded, command):
    write(root, {"etc/reader.conf.d/theirs": f"LIBPATH /{OLD_COPY}\n"})
    program = ["--program", "/usr/bin/ifdbridge"] if command == "reinstall" else []
    cli(command, root, *program, name="till")
    assert libraries(root)[OLD_COPY] == b"old"


def test_a_file_in_usr_local_that_the_readers_entry_never_named_stays(root):
    write(root, {(theirs := "usr/local/lib/ifdbridge/libifdbridge-other.so"): "theirs"})
    cli("uninstall", root, name="other")
    assert (root / theirs).read_text() == "theirs"


def test_the_man_page_has_every_command_and_option(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, DEBIAN / "generate.py", tmp_path], env=environment, check=True)
    page = (tmp_path / "usr/share/man/man1/ifdbridge.1").read_text()
    sections = dict(each.split("\n", 1) for each in re.sub(r"\\&?", "", page).split(".SS ")[1:])
    assert list(sections) == list(COMMANDS)
    for command, text in sections.items():
        options = set(re.findall(r"--[a-z0-9-]+", command_parser(command).format_usage()))
        assert options <= set(re.findall(r"--[a-z0-9-]+", text))
    assert "%(" not in page


def test_the_version_is_the_changelogs():
    (stated,) = re.findall(r"(?m)^ifdbridge \((.*)\)", (DEBIAN / "changelog").read_text())
    assert (version("ifdbridge"), run_cli("--version").stdout) == (stated, f"ifdbridge {stated}\n")
    assert f"ifdbridge {stated}," in run_cli("doctor").stdout
