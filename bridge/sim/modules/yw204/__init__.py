"""The simulated YW-204."""
