"""Write a text to block 4 of a MIFARE Classic, and read it back."""

import argparse
import sys

from reader import Failed, InDoubt, authenticate, send, taps

BLOCK = 4

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("text", type=str.encode)
text = parser.parse_args().text
if len(text) > 16:
    parser.error("a block holds 16 bytes")

for card in taps():
    try:
        authenticate(card, BLOCK)
        send(card, 0xFF, 0xD6, 0, BLOCK, 16, *text.ljust(16, b"\0"))
        block = send(card, 0xFF, 0xB0, 0, BLOCK, 16)
    except InDoubt as error:
        sys.exit(f"In doubt ({error}). The block may have been written. Run this again.")
    except Failed as error:
        sys.exit(f"Failed ({error}). Is it a Classic with the factory key?")
    print(f"Block {BLOCK}: {block.hex(' ')}")
    break
