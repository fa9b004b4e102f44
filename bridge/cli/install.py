from pathlib import Path
from typing import Annotated

from bridge.cli.options import PORT, BridgeOptions, Name, flag, value, with_bridge_options
from bridge.errors import BridgeError
from bridge.modules.catalog import DRIVERS
from bridge.station import what_it_lacks

Root = Annotated[Path, value("DIR", "Work on the files under DIR, and run no systemctl.")]
DryRun = Annotated[bool, flag("--dry-run", "Say what would be done.")]


@with_bridge_options
def install(
    options: BridgeOptions,
    name: Name,
    port: Annotated[str, PORT],
    program: Annotated[Path | None, value("PATH", "The ifdbridge that the service runs.")] = None,
    root: Root = Path("/"),
    dry_run: DryRun = False,
) -> None:
    """Make a module a reader of the system's pcscd, as a systemd service."""
    from bridge.system.installation import Installation

    # A bad option must fail here, and not in the service.
    driver, settings = DRIVERS.get(options.wiring(port).module), options.settings()
    if driver and (lack := what_it_lacks(driver, settings)):
        raise BridgeError(lack)
    Installation(name, root, dry_run, print).install(
        port, options.arguments(), options.sam, program
    )


def uninstall(name: Name, root: Root = Path("/"), dry_run: DryRun = False) -> None:
    """Undo `install`."""
    from bridge.system.installation import Installation

    Installation(name, root, dry_run, print).uninstall()
