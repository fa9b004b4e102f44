"""A MIFARE Classic from its dump."""

from functools import reduce
from operator import xor

from bridge.sim.card_files.dump import BLOCK, Cells, Dump, filled, unknown
from bridge.sim.cards import access, classic
from bridge.sim.cards.classic import FACTORY_TRAILER, Classic, Model
from bridge.sim.catalog import make_card

MODELS = {
    model.blocks: model
    for model in (
        classic.MINI,
        classic.CLASSIC_1K,
        classic.CLASSIC_1K_EV1,
        classic.CLASSIC_2K,
        classic.CLASSIC_4K,
    )
}
KEY_A, KEY_B = slice(0, 6), slice(10, 16)

_ACCESS_BITS = slice(6, 9)
_NXP, _RANDOM_UID = 0x04, 0x08
_SAK_CLASSIC, _SAK_OTHER_PROTOCOLS = 0x08, 0x64
_ATQA_ANTICOLLISION = 0x1F


def to_card(dump: Dump) -> Classic:
    model = _model(dump)
    card = Classic(model, _uid(dump))
    cells = list(dump.cells[: len(card.memory)])
    spans = [
        slice(BLOCK * block, BLOCK * (block + 1))
        for block in range(model.blocks)
        if block == classic.trailer_of(block)
    ]
    # One key of zeros is a key. In every sector, it is what the card gave in place of one.
    as_read = not dump.zeros_are_real and not any(any(cells[span][KEY_A]) for span in spans)
    for span in spans:
        cells[span] = _trailer(tuple(cells[span]), dump.zeros_are_real, as_read)
    card.memory[:] = filled(tuple(cells), card.memory)
    if dump.sak and dump.sak & _SAK_CLASSIC:
        # Of a processor card that emulates a Classic, the dump has only the Classic.
        card.sak = dump.sak & ~_SAK_OTHER_PROTOCOLS
    if dump.atqa and dump.atqa & _ATQA_ANTICOLLISION:
        card.atqa = dump.atqa
    return card


def model_named_in(block_0: Cells) -> Model | None:
    """By the SAK and ATQA that most makers put after the UID."""
    data = filled(block_0[:BLOCK])
    start = 5 if _uid_length(data) == 4 else 7
    named = (data[start] & 0x7F, int.from_bytes(data[start + 1 : start + 3], "little") & ~0x40)
    return next((model for model in MODELS.values() if (model.sak, model.atqa) == named), None)


def _model(dump: Dump) -> Model:
    blocks = len(dump.cells) // BLOCK
    if blocks not in MODELS:
        sizes = ", ".join(map(str, MODELS))
        raise ValueError(f"it has {blocks} blocks, and a Classic has one of {sizes}")
    if not dump.zeros_are_real and model_named_in(dump.cells) is not classic.CLASSIC_4K:
        # Some tools pad every dump to 4K with zeros.
        for model in (model_named_in(dump.cells), classic.CLASSIC_1K, classic.CLASSIC_2K):
            if model and blocks == 256 and set(dump.cells[BLOCK * model.blocks :]) == {0}:
                return model
    return MODELS[blocks]


def _uid(dump: Dump) -> bytes:
    if dump.uid:
        if len(dump.uid) != 4 or dump.uid[0] != _RANDOM_UID:
            dump.check_uid(dump.cells)
        return dump.uid
    if None in dump.cells[:4]:
        return make_card("classic1k").uid
    block = filled(dump.cells[:BLOCK])
    length = 4 if dump.cells[4] is None else _uid_length(block)
    if length is None:
        raise ValueError("block 0 holds no UID: its fifth byte is not the XOR of the first four")
    return block[:length]


def _uid_length(block: bytes) -> int | None:
    """One 7-byte UID in 256 passes for four bytes and their BCC, so the ATQA has a say."""
    has_bcc = reduce(xor, block[:5]) == 0
    if has_bcc and block[6:8] in (b"\x04\x00", b"\x02\x00"):
        return 4
    if block[8:10] in (b"\x44\x00", b"\x42\x00"):
        return 7
    if has_bcc:
        return 4
    return 7 if block[0] == _NXP else None


def _trailer(cells: Cells, zeros_are_real: bool, as_read: bool) -> Cells:
    """The trailer, with None also for what only stands in for a value."""
    trailer = list(cells)
    unread = not zeros_are_real and not any(cells[_ACCESS_BITS])
    if unread and not any(cells):
        return unknown(BLOCK)
    # Some of the access bits with the factory's for the rest would block the sector.
    if unread or None in cells[_ACCESS_BITS]:
        trailer[_ACCESS_BITS] = FACTORY_TRAILER[_ACCESS_BITS]
    conditions = access.conditions(filled(tuple(trailer)))
    b_is_secret = not conditions or not access.TRAILER[conditions[3]].key_b_readable
    for key, hidden in ((KEY_A, as_read), (KEY_B, as_read and b_is_secret)):
        if (hidden or unread) and not any(cells[key]):
            trailer[key] = unknown(6)
    return tuple(trailer)
