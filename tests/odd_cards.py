"""Simulated cards that the simulator has no name for, and that several tests need."""

from bridge.sim.catalog import make_card


def identity_card():
    """Return a type B card whose ATQB says that it lacks ISO 14443-4."""
    card = make_card("typeb")
    card.protocol_info = bytes.fromhex("33 80 81")
    return card
