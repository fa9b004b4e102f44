"""A card's stay on the antenna, and the protocols in which the reader speaks to the card."""
