"""The simulated M102GPC."""
