"""Every fault at every step of every command that can change a card, in virtual time.

commands.py     the commands, and what each is asked to do to the card
injection.py    the steps on the wire and on the air, and what can go wrong at each
tearing.py      a write that the card carries out in part
judge.py        whether an answer is true, by the card's memory alone
enumeration.py  each fault, and each pair
"""
