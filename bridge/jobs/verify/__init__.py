"""Trying a real module against what the bridge assumes of it, and promises with it."""
