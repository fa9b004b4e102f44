"""What an installation leaves on the guest."""

from tests.distro.shell import Shell

SSH = "127.0.0.1:22"

_FILES = "find /opt /var/lib -maxdepth 1; find /etc /usr/local"
_PROGRAM = {"/opt/ifdbridge", "/usr/local/bin/ifdbridge"}
_HOOK, _NOTED = "/etc/apt/apt.conf.d/note-files", "/root/files"


def note_files_after_apt(shell: Shell) -> None:
    """`./dev install` goes on from the packages to the reader without a pause."""
    shell.run(f"""echo 'DPkg::Post-Invoke {{"({_FILES}) >{_NOTED}";}};' >{_HOOK}""")


def noted_files(shell: Shell) -> set[str]:
    return set(shell.run(f"rm {_HOOK}; cat {_NOTED}").lines()) - {_HOOK}


def assert_no_reader_is_left(shell: Shell, files_before: set[str]) -> None:
    now = set(shell.run(_FILES).lines()) - _PROGRAM
    assert now == files_before, f"left: {now - files_before}; lost: {files_before - now}"
    for listing in (
        "systemctl list-units --all --no-legend 'ifdbridge*'",
        "find /run /var /tmp -iname '*ifdbridge*'",
        "pgrep --list-full --exact ifdbridge",
    ):
        left = shell.attempt(listing).output
        assert not left, f"{listing}\n{left}"


def assert_no_vpcd(shell: Shell) -> None:
    entries = shell.attempt("grep -ril vpcd /etc/reader.conf.d").output
    assert not entries, entries
    ports = shell.run("ss -Hltn | awk '{print $4}'").lines()
    assert ports == [SSH], ports
