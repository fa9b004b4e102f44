"""Simulated cards and modules, as strict as the real ones are documented to be."""
