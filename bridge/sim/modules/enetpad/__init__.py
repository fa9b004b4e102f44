"""The simulated eNetPad."""
