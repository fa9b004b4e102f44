"""Holds the components with which a driver switches its field, and finds and selects cards."""
