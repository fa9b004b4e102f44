"""The pcscd side of the bridge."""
