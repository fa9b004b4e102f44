"""The lines that put cards on a running simulator and take them off."""

from bridge.sim.cards.card import Card
from bridge.sim.catalog import CARD_KINDS, make_card
from bridge.sim.modules.m102 import M102
from bridge.sim.terminal import Terminal

HELP = (
    "place KIND [UID] | place (the last card again) | remove | sam in | sam out (M102 only); "
    f"kinds: {', '.join(CARD_KINDS)}"
)


def obey(terminal: Terminal, text: str) -> str:
    """Carry out one line, and confirm it in one. Raises ValueError for a bad line."""
    module = terminal.line.module
    with terminal.lock:
        terminal.last_card = module.card or terminal.last_card
        match text.lower().split():
            case ["place", *description]:
                card = _described(description) if description else terminal.last_card
                if card is None:
                    raise ValueError("no card has been placed yet: say place KIND")
                module.place(card)
                terminal.last_card = card
                return f"placed {card.uid.hex().upper()}"
            case ["remove"]:
                if module.card is None:
                    return "no card to remove"
                uid = module.card.uid
                module.remove()
                return f"removed {uid.hex().upper()}"
            case ["sam", "in" | "out" as where]:
                if not isinstance(module, M102):
                    raise ValueError("only the m102 has a SAM slot")
                module.sam = module.sam_slot.last_card if where == "in" else None
                return "SAM inserted" if module.sam else "SAM removed"
            case ["sam", *_]:
                raise ValueError("say sam in or sam out")
            case ["help"] | []:
                return HELP
            case ["remove" | "help" as command, *_]:
                raise ValueError(f"{command} takes no arguments")
            case _:
                raise ValueError(
                    f"unknown command {text.split()[0]!r}: say place, remove, sam or help"
                )


def _described(words: list[str]) -> Card:
    kind, digits = words[0], "".join(words[1:]).replace(":", "")
    try:
        uid = bytes.fromhex(digits)
    except ValueError:
        raise ValueError(f"the UID {digits!r} is not pairs of hex digits") from None
    return make_card(kind, uid if words[1:] else None)
