"""Write a URL to an NTAG as an NDEF message, in place of what the tag holds."""

import argparse
import sys

from reader import Failed, InDoubt, send, taps

FIRST_PAGE = 4


def ndef_tlv(url):
    """The URL as an NFC Forum Type 2 tag holds it, padded to whole pages."""
    payload = b"\x00" + url  # 00: no prefix is left out.
    record = bytes([0xD1, 1, len(payload)]) + b"U" + payload  # The only one, short, of type URI.
    tlv = bytes([0x03, len(record)]) + record + b"\xfe"
    return tlv + bytes(-len(tlv) % 4)


def write_page(card, page, data):
    send(card, 0xFF, 0xD6, 0, page, 4, *data)


def write_message(card, tlv):
    magic, _, size, access = send(card, 0xFF, 0xB0, 0, 3, 4)  # The capability container.
    if (magic, access) != (0xE1, 0x00):
        sys.exit("This tag is not formatted for NDEF, or is read-only.")
    if len(tlv) > size * 8:
        sys.exit(f"The URL needs {len(tlv)} bytes, and this tag holds {size * 8}.")
    # The length goes in last. A tag that is pulled early is then empty, not half written.
    write_page(card, FIRST_PAGE, b"\x03\x00\xfe\x00")
    for offset in range(4, len(tlv), 4):
        write_page(card, FIRST_PAGE + offset // 4, tlv[offset : offset + 4])
    write_page(card, FIRST_PAGE, tlv[:4])


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("url", type=str.encode)
url = parser.parse_args().url
if len(url) > 249:
    parser.error("a length of one byte allows a URL of 249 bytes")

for card in taps():
    try:
        write_message(card, ndef_tlv(url))
    except InDoubt as error:
        sys.exit(f"In doubt ({error}). The tag may be empty now. Run this again.")
    except Failed as error:
        sys.exit(f"Failed ({error}). Is it an NTAG, and did it stay on the reader?")
    print(f"Wrote {url.decode()}")
    break
