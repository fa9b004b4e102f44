"""The lines that steer a running simulator: its cards, its faults and its cable."""

import os.path

from bridge.sim.card_files.reading import card_from
from bridge.sim.cards.card import Card
from bridge.sim.catalog import CARD_KINDS, make_card
from bridge.sim.faults import Fault, Faults
from bridge.sim.line import Line
from bridge.sim.modules.field import Pull
from bridge.sim.modules.m102 import M102
from bridge.sim.terminal import Terminal

_USAGE = {
    "place": "place KIND [UID], place FILE, or place alone for the last card again",
    "remove": "remove, with no arguments",
    "sam": "sam in or sam out",
    "fault": "fault NAME, fault NAME after N or fault NAME on write",
    "faults": "faults PERCENT or faults off",
    "pull": "pull before or pull after",
    "brownout": "brownout, with no arguments",
    "unplug": "unplug, with no arguments",
    "plug": "plug, with no arguments",
    "help": "help, with no arguments",
}
HELP = (
    "place [KIND [UID] / FILE] | remove | sam in/out | fault NAME [after N / on write]"
    " | faults PERCENT | pull before/after | brownout | unplug | plug;"
    f" kinds: {', '.join(CARD_KINDS)}; faults: {', '.join(Fault)}"
)


def obey(terminal: Terminal, text: str) -> str:
    """Carry out one line, and confirm it in one. Raises ValueError for a bad line."""
    match words := text.lower().split():
        case ["unplug"]:
            terminal.unplug()
            terminal.line.brown_out()  # The adapter powers the module.
            return "unplugged"
        case ["plug"]:
            try:
                terminal.plug()
            except OSError as error:
                raise ValueError(str(error)) from error
            return f"plugged in as {terminal.path}"
        case ["place", _, *_]:
            # Outside the lock, so that a slow disk does not silence the module.
            card = _described(text.split(maxsplit=1)[1].strip())
            with terminal.lock:
                return _place(terminal.line, card)
    with terminal.lock:
        return _on_the_line(terminal.line, words)


def _on_the_line(line: Line, words: list[str]) -> str:
    module = line.module
    match words:
        case ["place"]:
            if module.field.last_card is None:
                raise ValueError("no card has been placed yet: say place KIND or place FILE")
            return _place(line, module.field.last_card)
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
        case ["fault", name, *when]:
            return _plan(line.faults, name, when)
        case ["faults", share]:
            return _set_rate(line.faults, share)
        case ["pull", "before" | "after" as moment]:
            module.field.pull = Pull(moment)
            return f"the card will be pulled {moment} it commits its next write"
        case ["brownout"]:
            line.brown_out()
            return f"restarted at {module.baud} baud, with the antenna off"
        case ["help"] | []:
            return HELP
    if words[0] in _USAGE:
        raise ValueError(f"say {_USAGE[words[0]]}")
    raise ValueError(f"unknown command {words[0]!r}: say one of {', '.join(_USAGE)}")


def _place(line: Line, card: Card) -> str:
    line.module.place(card)
    return f"placed {card.uid.hex().upper()}"


def _described(text: str) -> Card:
    kind, *rest = text.lower().split()
    # No shell has seen this line, and a file dropped on a terminal comes in quotes.
    name = text[1:-1] if text[0] == text[-1] and text[0] in "'\"" else text
    name = os.path.expanduser(name) if name.startswith("~/") else name  # noqa: PTH111
    if kind not in CARD_KINDS or not rest or os.path.lexists(name):
        return card_from(name)
    digits = "".join(rest).replace(":", "")
    try:
        uid = bytes.fromhex(digits)
    except ValueError:
        raise ValueError(f"the UID {digits!r} is not pairs of hex digits") from None
    return make_card(kind, uid)


def _plan(faults: Faults, name: str, when: list[str]) -> str:
    if name not in tuple(Fault):
        raise ValueError(f"unknown fault {name!r}: choose from {', '.join(Fault)}")
    match when:
        case []:
            faults.plan(Fault(name))
        case ["on", "write"]:
            faults.plan(Fault(name), on_write=True)
        case ["after", count] if count.isdecimal():
            faults.plan(Fault(name), after=int(count))
        case _:
            raise ValueError(f"say {_USAGE['fault']}")
    return " ".join(["planned", name, *when])


def _set_rate(faults: Faults, share: str) -> str:
    if share == "off":
        faults.clear()
        return "no faults"
    digits = share.removesuffix("%")
    if not digits.replace(".", "", 1).isdecimal() or float(digits) > 100:
        raise ValueError(f"faults takes a percentage from 0 to 100 or off, not {share!r}")
    faults.rate = float(digits) / 100
    return f"faults on {digits}% of frames"
