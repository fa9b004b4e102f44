"""The handlers of pseudo-APDUs and control codes. They raise, and the reader gives the status."""
