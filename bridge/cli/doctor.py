import logging
import platform
from argparse import ArgumentParser, Namespace
from importlib.metadata import version
from itertools import chain

from bridge.cli.options import (
    BridgeOptions,
    add_bridge_options,
    add_port,
)
from bridge.system.finding import Level
from bridge.system.pcscd_checks import check_pcscd
from bridge.system.port_checks import check_ports


def add_arguments(parser: ArgumentParser) -> None:
    add_port(parser)
    add_bridge_options(parser)


def run(arguments: Namespace) -> int:
    options = BridgeOptions.of(arguments)
    options.start_logging(logging.ERROR)
    findings = chain(
        check_ports(options.wiring(arguments.port or ""), options.settings()), check_pcscd()
    )
    print(", ".join(f"{name} {version(name)}" for name in ("ifdbridge", "pyserial", "pyscard")))
    print(f"Python {platform.python_version()}, {platform.platform()}")
    healthy = True
    for finding in findings:
        healthy = healthy and finding.level is not Level.PROBLEM
        print(f"{finding.level:8} {finding.topic:7} {finding.text}", flush=True)
        if finding.fix:
            print(f"{'':16} Fix: {finding.fix}")
    return 0 if healthy else 1
