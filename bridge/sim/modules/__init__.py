"""Simulated modules: serial frames in, serial frames out."""
