import json
import logging
from typing import Annotated

from atr.build import atr_of
from bridge import probe as probing
from bridge.cli.options import PORT, BridgeOptions, flag, with_bridge_options


@with_bridge_options
def probe(
    options: BridgeOptions,
    port: Annotated[str, PORT],
    as_json: Annotated[bool, flag("--json", "Print one JSON object.")] = False,
) -> None:
    """Show the module on a port, and the card on it."""
    options.start_logging(logging.WARNING)
    found = probing.probe(options.wiring(port), options.settings())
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
