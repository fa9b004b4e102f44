"""Open a door for the cards whose UIDs are given. Ctrl-C ends it."""

import argparse
from contextlib import suppress

from reader import Failed, read_uid, taps

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("uids", metavar="UID", nargs="+", type=bytes.fromhex)
allowed = {uid.hex().upper() for uid in parser.parse_args().uids}

with suppress(KeyboardInterrupt):
    for card in taps():
        try:
            uid = read_uid(card)
        except Failed:
            print("Tap again", flush=True)
            continue
        print("Open for" if uid in allowed else "Closed to", uid, flush=True)
