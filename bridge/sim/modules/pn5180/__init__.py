"""The simulated PN5180."""
