"""The reader as PC/SC knows it. Names no vendor, opens nothing, reads no clock of its own."""
