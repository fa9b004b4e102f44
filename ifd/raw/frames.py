"""A program's own frame for the announced card: a bare direct transmit, or the object 95."""

from atr.card import ISO_DEP_KINDS, Family
from ifd.emulated_pn532.chip import Chip
from ifd.errors import Unconfirmed, WriteInDoubt
from ifd.raw.registers import Framing
from ifd.raw.target import RawAnswer, Selection
from ifd.slot.slot import Slot


def send_frame(
    slot: Slot, chip: Chip, frame: bytes, framing: Framing, adds_prologue: bool = True
) -> RawAnswer:
    """Send it through the card's session if that knows it, so that the guards hold.

    With ISO 14443-4's prologue added, the frame for a smart card is an APDU.
    In a transparent session, a bare front end also reaches a card that has answered no poll.
    """
    if slot.session or not (slot.is_held and slot.module.bits):
        session, timeout = slot.powered_session(), slot.setup.card_timeout
        is_smart = session.card.kind in ISO_DEP_KINDS
        takes_apdus = is_smart and chip.target.selection is not Selection.BEFORE_RATS
        if framing == Framing() and takes_apdus and adds_prologue:
            return RawAnswer(session.exchange(frame, timeout))
        if framing == Framing() and session.card.family is Family.ISO15693:
            return RawAnswer(session.tag_frame(frame, timeout))
    try:
        return chip.transceive(frame, framing)
    except Unconfirmed as doubt:  # It holds a chip's status, which would pass for the card's reply.
        raise WriteInDoubt from doubt
