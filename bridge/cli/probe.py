import json
import logging
from typing import Annotated

import typer

from atr.build import atr_of
from bridge import probe as probing
from bridge.cli import options
from bridge.modules.connection import Wiring
from bridge.modules.driver import DriverOptions
from ifd.settings import Settings


def probe(
    module: options.Module,
    port: options.Port,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    baud: options.Baud = None,
    classic_4k: options.Classic4k = False,
    trace: options.Trace = False,
) -> None:
    """Show the module on a port, and the card on it."""
    options.start_logging(trace, logging.WARNING)
    found = probing.probe(Wiring(port, module, baud, DriverOptions(classic_4k)), Settings())
    print(json.dumps(_as_json(found)) if as_json else _as_text(found))


def _as_json(found: probing.Findings) -> dict[str, object]:
    card = found.card and {
        "uid": found.card.uid.hex().upper(),
        "atr": atr_of(found.card).hex().upper(),
        "kind": found.card.kind,
    }
    return {"module": found.module, "baud": found.baud, "abilities": found.abilities, "card": card}


def _as_text(found: probing.Findings) -> str:
    lines = [
        f"Module     {found.title} (--module {found.module}) at {found.baud} baud",
        f"Abilities  {', '.join(found.abilities)}",
        f"Card       {found.card.kind if found.card else 'none'}",
    ]
    if found.card:
        lines.append(f"UID        {found.card.uid.hex(' ').upper()}")
        lines.append(f"ATR        {atr_of(found.card).hex(' ').upper()}")
    return "\n".join(lines)
