"""The RS232 eNetPad."""
