import logging
from typing import Annotated

import typer

from bridge.cli.options import PORT, BridgeOptions, with_bridge_options


@with_bridge_options
def doctor(options: BridgeOptions, port: Annotated[str | None, PORT] = None) -> None:
    """Check the port, the module, the card and pcscd, and name the fix for what is amiss."""
    import platform
    from importlib.metadata import version
    from itertools import chain

    from bridge.system.finding import Level
    from bridge.system.pcscd_checks import check_pcscd
    from bridge.system.port_checks import check_ports

    options.start_logging(logging.ERROR)
    findings = chain(check_ports(options.wiring(port or ""), options.settings()), check_pcscd())
    print(", ".join(f"{name} {version(name)}" for name in ("ifdbridge", "pyserial", "pyscard")))
    print(f"Python {platform.python_version()}, {platform.platform()}")
    healthy = True
    for finding in findings:
        healthy = healthy and finding.level is not Level.PROBLEM
        print(f"{finding.level:8} {finding.topic:7} {finding.text}", flush=True)
        if finding.fix:
            print(f"{'':16} Fix: {finding.fix}")
    raise typer.Exit(0 if healthy else 1)
