"""One card's stay on the antenna, and what can be asked of it."""
