"""Finds a module on a serial port or a bus, chooses its speed, and brings it into service."""
