"""This file parses command APDUs for simulated cards, and names status words (ISO 7816-4)."""

from typing import NamedTuple

OK = b"\x90\x00"
WRONG_LENGTH = b"\x67\x00"
DENIED = b"\x69\x82"
BLOCKED = b"\x69\x83"
NOT_ALLOWED = b"\x69\x85"
NO_CURRENT_FILE = b"\x69\x86"
NOT_FOUND = b"\x6a\x82"
WRONG_PARAMETERS = b"\x6a\x86"
WRONG_OFFSET = b"\x6b\x00"
UNKNOWN_INSTRUCTION = b"\x6d\x00"
UNKNOWN_CLASS = b"\x6e\x00"

SELECT, GET_CHALLENGE = b"\x00\xa4", b"\x00\x84"


class Apdu(NamedTuple):
    """This tuple is a command APDU as a simulated card sees it, split into its fields."""

    #: The two bytes CLA and INS.
    command: bytes
    p1: int
    p2: int
    data: bytes
    #: How many bytes of response are expected. It is 0 if the APDU has no Le.
    expected: int


def parse(apdu: bytes) -> Apdu | None:
    """Split a short or extended command APDU into its fields (ISO 7816-4, 5.1).

    Return None if the APDU's length fields do not match its size.
    """
    if len(apdu) < 4:
        return None
    body, data = apdu[4:], b""
    width = 2 if len(body) >= 3 and body[0] == 0 else 1
    body = body[width - 1 :]
    if len(body) > width:
        size = int.from_bytes(body[:width])
        data, body = body[width : width + size], body[width + size :]
        if not size or len(data) != size or len(body) not in (0, width):
            return None
    expected = int.from_bytes(body)
    if body and expected == 0:
        expected = 256**width  # An Le of zero asks for the most that its width allows.
    return Apdu(apdu[:2], apdu[2], apdu[3], data, expected)
