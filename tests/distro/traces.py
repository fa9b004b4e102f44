"""What an installation leaves on the guest."""

from tests.distro.shell import Shell

SSH = "127.0.0.1:22"

_FILES = (
    "find /opt /var/lib -maxdepth 1; find /usr/lib -path '/usr/lib/ifdbridge-readers*'; "
    "find /etc /usr/local"
)
_PROGRAM = {"/opt/ifdbridge", "/usr/local/bin/ifdbridge"}


def files(shell: Shell, without: str = "") -> set[str]:
    return {path for path in shell.run(_FILES).lines() if not (without and without in path)}


def services(shell: Shell) -> set[str]:
    """The enabled units and the running services, but for those that pcscd needs."""
    listing = "find /etc/systemd -type l; systemctl --plain --no-legend --state=running -t service"
    names = {line.split()[0] for line in shell.run(listing).lines()}
    return {name for name in names if "pcscd" not in name and "polkit" not in name}


def assert_no_reader_is_left(shell: Shell, files_before: set[str]) -> None:
    now = files(shell) - _PROGRAM
    assert now == files_before, f"left: {now - files_before}; lost: {files_before - now}"
    for listing in (
        "systemctl list-units --all --no-legend 'ifdbridge*'",
        "find /run /var /tmp -path /var/lib/dpkg -prune -o -iname '*ifdbridge*' -print",
        "pgrep --list-full --exact ifdbridge",
    ):
        left = shell.attempt(listing).output
        assert not left, f"{listing}\n{left}"


def assert_no_vpcd(shell: Shell) -> None:
    entries = shell.attempt("grep -ril vpcd /etc/reader.conf.d").output
    assert not entries, entries
    ports = shell.run("ss -Hltn | awk '{print $4}'").lines()
    assert ports == [SSH], ports
