"""The outer framings that several modules have in common. No I/O."""
