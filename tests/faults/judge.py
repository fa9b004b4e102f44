"""What an answer claims, as docs/reliability.md spells it, and what the card holds.

Nothing here knows the bridge.
"""

from enum import StrEnum

_IN_DOUBT = (b"\x65\x81", b"\x6f\x00")


class Claim(StrEnum):
    DONE = "done"
    NOT_DONE = "not done"
    IN_DOUBT = "in doubt"


def state_of(card):
    """All that outlasts the field."""
    state = {"memory": bytes(card.memory)}
    if card.family == "iso15693":
        state |= {"afi": card.afi, "dsfid": card.dsfid, "locked": frozenset(card.locked)}
    return state


def claim_of(answer, parts):
    """The claim, and how many of the command's parts it says were done before that."""
    data, status = answer[:-2], answer[-2:]
    if status in _IN_DOUBT:
        return Claim.IN_DOUBT, 0
    if status != b"\x90\x00":
        return Claim.NOT_DONE, 0
    if data[:2] == b"\xc0\x03" and data[2]:
        claim = Claim.IN_DOUBT if data[3:5] in _IN_DOUBT else Claim.NOT_DONE
        return claim, min(data[2], parts) - 1
    if data[:2] in (b"\xd5\x41", b"\xd5\x43") and data[2]:
        return Claim.NOT_DONE if data[2] in (0x01, 0x14) else Claim.IN_DOUBT, 0
    return Claim.DONE, parts


def is_true(answer, states, now, torn=frozenset()):
    """`states` are the card's before the command, and after each of its parts.

    `torn` are the places that a torn write has hit. Only "in doubt" lets them hold anything.
    """
    claim, done = claim_of(answer, len(states) - 1)
    if claim is not Claim.IN_DOUBT:
        return now == states[done]
    if now in states[done:]:
        return True
    # Even so nothing may have happened twice, and nothing that was not asked for.
    held, possible = _by_place(now), [_by_place(state) for state in states[done:]]
    return all(any(each[at] == held[at] for each in possible) for at in held.keys() - torn)


def _by_place(state):
    """The memory's bytes by their place, and the rest by its name."""
    return dict(enumerate(state["memory"])) | {
        name: value for name, value in state.items() if name != "memory"
    }
