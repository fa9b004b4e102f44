"""Holds the outer frame formats that several modules have in common. They do no I/O."""
