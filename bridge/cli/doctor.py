"""`ifdbridge doctor` checks everything from the port to pcscd, and prints the fixes."""

import json
import logging
import platform
from argparse import ArgumentParser, Namespace
from importlib.metadata import version
from itertools import chain

from bridge.cli import options
from bridge.cli.usage import USAGE_ERROR
from bridge.errors import BridgeError
from bridge.system import monitor
from bridge.system.finding import Level
from bridge.system.pcscd_checks import check_pcscd
from bridge.system.port_checks import check_ports


def add_arguments(parser: ArgumentParser) -> None:
    options.add_port(parser)
    options.add_flag(parser, "--json", "For a monitor: how each reader is, and if it can see.")
    options.add_bridge_options(parser)


def run(arguments: Namespace) -> int:
    options.start_logging(arguments, logging.ERROR)
    if arguments.json and arguments.port:
        raise BridgeError("--json asks the running bridges. Leave --port out.", USAGE_ERROR)
    if arguments.json:
        report, verdict = monitor.survey()
        print(json.dumps(report))
        return verdict
    wiring = options.wiring(arguments, arguments.port or "")
    findings = chain(check_ports(wiring, options.settings(arguments)), check_pcscd())
    print(", ".join(f"{name} {version(name)}" for name in ("ifdbridge", "pyserial", "pyscard")))
    print(f"Python {platform.python_version()}, {platform.platform()}")
    healthy = True
    for finding in findings:
        healthy = healthy and finding.level is not Level.PROBLEM
        print(f"{finding.level:8} {finding.topic:7} {finding.text}", flush=True)
        if finding.fix:
            print(f"{'':16} Fix: {finding.fix}")
    return 0 if healthy else 1
