"""Holds the RFID modules' drivers, one folder for each, and the components that they share."""
