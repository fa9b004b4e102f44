from pathlib import Path
from typing import Annotated

from bridge.cli.options import (
    PORT,
    BridgeOptions,
    Name,
    OptionalName,
    flag,
    value,
    with_bridge_options,
)
from bridge.errors import BridgeError

Root = Annotated[Path, value("DIR", "Work on the files under DIR, and run no systemctl.")]
DryRun = Annotated[bool, flag("--dry-run", "Say what would be done.")]


@with_bridge_options
def install(
    options: BridgeOptions,
    port: Annotated[str, PORT],
    name: OptionalName = None,
    program: Annotated[Path | None, value("PATH", "The ifdbridge that the service runs.")] = None,
    allow_user: Annotated[
        list[str] | None, value("NAME", "Let this user use the reader, also over ssh. Repeatable.")
    ] = None,
    allow_group: Annotated[list[str] | None, value("NAME", "The same for a group.")] = None,
    root: Root = Path("/"),
    dry_run: DryRun = False,
) -> None:
    """Make a module a reader of the system's pcscd, as a systemd service."""
    from bridge.system.installation import Installation
    from bridge.system.polkit import Allowed

    if name is None:
        if options.as_ is None:
            raise BridgeError("Give the reader a name with --name, or take one with --as.", 2)
        name = options.settings().dialect.reader_name
    allowed = Allowed(tuple(allow_user or ()), tuple(allow_group or ()))
    Installation(name, root, dry_run, print).install(
        options.wiring(port), options.settings(), options.arguments(), program, allowed
    )


def uninstall(name: Name, root: Root = Path("/"), dry_run: DryRun = False) -> None:
    """Undo `install`."""
    from bridge.system.installation import Installation

    Installation(name, root, dry_run, print).uninstall()
