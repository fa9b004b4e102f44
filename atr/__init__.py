"""This package describes smart cards and builds their ATRs. It does no I/O."""
