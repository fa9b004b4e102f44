"""Supports the RS232 eNetPad, a serial reader with a PN53x chip inside."""
