"""An Ultralight or NTAG from its dump."""

from bridge.sim.card_files.dump import PAGE, Cells, Dump, filled, unknown
from bridge.sim.cards import ntag
from bridge.sim.cards.ntag import Ntag
from bridge.sim.cards.type_a import cascade
from bridge.sim.cards.ultralight import Ultralight
from bridge.sim.catalog import make_card

_MODELS = {
    model.pages: model
    for model in (ntag.ULTRALIGHT_11, ntag.ULTRALIGHT_21, ntag.NTAG213, ntag.NTAG215, ntag.NTAG216)
}
_ULTRALIGHT, _NTAG203 = 16, 42
PAGE_COUNTS = tuple(sorted((_ULTRALIGHT, _NTAG203, *_MODELS)))
#: Without and with the pages of its key.
ULTRALIGHT_C = (44, 48)

_SERIAL = 9
_I2C_SUBTYPE = 0x05


def to_card(dump: Dump) -> Ultralight:
    pages, uid = _pages(dump), _uid(dump)
    cells = (dump.cells + unknown(PAGE * pages))[: PAGE * pages]
    if pages in _MODELS:
        card: Ultralight = _ntag(_MODELS[pages], uid, dump)
        if not dump.zeros_are_real and not any(cells[-2 * PAGE :]):
            cells = cells[: -2 * PAGE] + unknown(2 * PAGE)
    else:
        card = Ultralight(uid, bytes(PAGE * (pages - 3)))
    # Unknown data is zeros, and not the empty NDEF message of a new NTAG.
    card.memory[4 * PAGE : 6 * PAGE] = bytes(2 * PAGE)
    card.memory[_SERIAL:] = filled(cells, card.memory)[_SERIAL:]
    card.reset()
    return card


def starts_with_a_uid(cells: Cells) -> bool:
    """Whether both check bytes are right, as far as they are known."""
    serial = b"".join(cascade(filled(_uid_cells(cells))))[1:]
    return None in _uid_cells(cells) or filled(cells, serial) == serial


def _ntag(model: ntag.Model, uid: bytes, dump: Dump) -> Ntag:
    card = Ntag(model, uid)
    if any(dump.version):
        card.version = dump.version
    if any(dump.signature):
        card.signature = dump.signature
    card.counter, card.failed_logins = dump.counter, dump.failed_logins
    return card


def _pages(dump: Dump) -> int:
    pages = len(dump.cells) // PAGE
    if dump.version[3] == _I2C_SUBTYPE:
        raise ValueError("it holds an NTAG I2C, which cannot be loaded from a file")
    for model in _MODELS.values():
        # A dump stops short where a password guards the rest.
        if model.storage_size == dump.version[6] and pages:
            if any(dump.cells[PAGE * model.pages :]):
                raise ValueError(f"it has {pages} pages, but its version bytes say {model.pages}")
            return model.pages
    if pages in ULTRALIGHT_C:
        raise ValueError(f"it has {pages} pages like an Ultralight C, which cannot be loaded")
    if pages not in PAGE_COUNTS:
        sizes = ", ".join(map(str, PAGE_COUNTS))
        raise ValueError(f"it has {pages} pages, and an Ultralight or NTAG has one of {sizes}")
    return pages


def _uid(dump: Dump) -> bytes:
    cells = _uid_cells(dump.cells)
    if dump.uid:
        dump.check_uid(cells)
        return dump.uid
    if not starts_with_a_uid(dump.cells):
        raise ValueError(
            f"it has the size of a tag ({len(dump.cells)} bytes), but no UID in pages 0 to 2:"
            " the check bytes are wrong"
        )
    return filled(cells, make_card("ultralight").uid)


def _uid_cells(cells: Cells) -> Cells:
    first = cells[:8] + unknown(8)
    return first[:3] + first[4:8]
