import json
import logging
from argparse import ArgumentParser, Namespace

from bridge.cli.options import (
    BridgeOptions,
    add_bridge_options,
    add_flag,
    add_port,
)
from bridge.errors import BridgeError
from bridge.jobs import probe as probing
from bridge.wire.bus import bus_nodes, bus_of
from bridge.wire.ports import ListedPort, serial_ports


def add_arguments(parser: ArgumentParser) -> None:
    add_port(parser)
    add_flag(parser, "--scan", "Without --port: send frames to every serial port.")
    add_flag(parser, "--json", "Print one JSON object.")
    add_bridge_options(parser)


def run(arguments: Namespace) -> None:
    options = BridgeOptions.of(arguments)
    options.start_logging(logging.WARNING)
    if arguments.port is None:
        rows = [_row(listed, options if arguments.scan else None) for listed in serial_ports()]
        # Never scanned, since other devices live there.
        buses: list[dict[str, object]] = [
            {"port": node, "description": f"{bus_of(node)} bus"} for node in bus_nodes()
        ]
        print(
            json.dumps({"ports": rows, "buses": buses})
            if arguments.json
            else _as_list(rows + buses)
        )
    else:
        found = probing.probe(options.wiring(arguments.port), options.settings())
        print(json.dumps(_as_json(found)) if arguments.json else _as_text(found))


def _row(listed: ListedPort, options: BridgeOptions | None) -> dict[str, object]:
    row: dict[str, object] = {
        "port": listed.name,
        "device": listed.device,
        "description": listed.description,
    }
    try:
        if options:
            row |= _as_json(probing.probe(options.wiring(listed.name), options.settings()))
    except BridgeError as error:
        row |= {"module": None, "error": str(error)}
    return row


def _as_list(rows: list[dict[str, object]]) -> str:
    shown = ("port", "description", "module", "error")
    lines = ["  ".join(str(row[key]) for key in shown if row.get(key)) for row in rows]
    return "\n".join(lines) or "There is no serial port. Plug the adapter in."


def _as_json(found: probing.Findings) -> dict[str, object]:
    card = found.card and {
        "uid": found.card.uid.hex().upper(),
        "atr": found.atr.hex().upper(),
        "kind": found.card.kind,
    }
    return {"module": found.module, "baud": found.baud, "abilities": found.abilities, "card": card}


def _as_text(found: probing.Findings) -> str:
    lines = [
        f"Module     {found.title} (--module {found.module}){found.rate}",
        f"Abilities  {', '.join(found.abilities)}",
        f"Card       {found.card.kind if found.card else 'none'}",
    ]
    if found.card:
        lines.append(f"UID        {found.card.uid.hex(' ').upper()}")
        lines.append(f"ATR        {found.atr.hex(' ').upper()}")
    return "\n".join(lines)
