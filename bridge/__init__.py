"""Connects serial RFID modules to pcscd."""
