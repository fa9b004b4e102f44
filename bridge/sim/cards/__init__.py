"""Simulated cards: air-level frames in, answers out."""
