"""A purse in block 5 of a MIFARE Classic. A card that is pulled away pays exactly once."""

import argparse
import sys

from reader import Failed, InDoubt, authenticate, read_uid, send, taps

BLOCK = 5
STORE, SUBTRACT = 0x00, 0x02


def read_balance(card):
    return int.from_bytes(send(card, 0xFF, 0xB1, 0, BLOCK, 4), "big", signed=True)


def change(card, operation, amount):
    send(card, 0xFF, 0xD7, 0, BLOCK, 5, operation, *amount.to_bytes(4, "big"))


def fill(amount):
    """Set the balance. Doing that twice does no harm, so any failure is just tried again."""
    for card in taps():
        try:
            authenticate(card, BLOCK)
            change(card, STORE, amount)
        except Failed as error:
            print(f"Failed ({error}). Tap again.", flush=True)
        else:
            print(f"Balance {amount}")
            return


def pay(amount):
    """Subtract the amount, over as many taps as that takes."""
    owner = before = None  # The card whose payment is in doubt, and its balance before.
    for card in taps():
        try:
            uid = read_uid(card)
            if owner and uid != owner:
                print(f"Another card. Tap {owner} again.", flush=True)
                continue
            authenticate(card, BLOCK)
            balance = read_balance(card)
        except Failed as error:
            print(f"No balance ({error}). Tap a card that has been filled.", flush=True)
            continue

        if owner:
            if balance == before - amount:
                break  # It had paid.
            if balance != before:
                sys.exit(f"Cannot settle: {owner} had {before}, and now has {balance}.")
            owner = None  # It had not paid, so it pays now.

        if balance < amount:
            sys.exit(f"Not paid: the balance is {balance}.")
        try:
            change(card, SUBTRACT, amount)
        except InDoubt as error:
            owner, before = uid, balance
            print(f"In doubt ({error}). Tap {owner} again.", flush=True)
        except Failed as error:
            print(f"Not paid ({error}). Tap again.", flush=True)
        else:
            balance -= amount
            break
    print(f"Paid {amount}, balance {balance}")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("action", choices=["fill", "pay"])
parser.add_argument("amount", type=int)
arguments = parser.parse_args()
if not 0 < arguments.amount < 2**31:
    parser.error("the amount must be positive, and fit in 31 bits")

if arguments.action == "fill":
    fill(arguments.amount)
else:
    pay(arguments.amount)
