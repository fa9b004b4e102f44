"""A program's own frame for the announced card: a bare direct transmit, or the object 95."""

from atr.card import ISO_DEP_KINDS, Family
from ifd.errors import Unconfirmed, WriteInDoubt
from ifd.raw.framing import STANDARD, Framing, RawAnswer
from ifd.raw.target import Selection, Target
from ifd.slot.slot import Slot


def send_frame(
    slot: Slot, target: Target, frame: bytes, framing: Framing, adds_prologue: bool = True
) -> RawAnswer:
    """Send a program's frame to the card that PC/SC sees, and return the card's answer.

    If the reader adds ISO 14443-4's prologue, the frame for a smart card is an APDU. In a PC/SC
    transparent session, a module that sends frames bit for bit also reaches a card that has
    answered no poll.
    """
    reaches_any_card = slot.takeover.in_transparent_session and target.sends_bits
    if slot.session or not reaches_any_card:
        session, timeout = slot.powered_session(), slot.program.card_timeout
        is_smart = session.card.kind in ISO_DEP_KINDS
        takes_apdus = is_smart and target.selection is not Selection.BEFORE_RATS
        if framing == STANDARD and takes_apdus and adds_prologue:
            return RawAnswer(session.exchange(frame, timeout))
        if framing == STANDARD and session.card.family is Family.ISO15693:
            return RawAnswer(session.protocol.tag_frame(frame, timeout))
    try:
        return target.send(frame, framing)
    except Unconfirmed as doubt:  # It holds a PN532's status, which would pass for a card's reply.
        raise WriteInDoubt from doubt
