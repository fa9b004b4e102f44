"""A program's own frames for a card, from direct transmit or from a transparent session."""
