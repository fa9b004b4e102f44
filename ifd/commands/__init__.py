"""The pseudo-APDUs. Handlers raise; the reader turns that into status words."""
