"""This package connects RFID modules to pcscd, so that they work as PC/SC readers."""
