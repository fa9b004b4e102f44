"""Emulates, on any module, the PN532 inside an ACR122U, which programs reach by direct transmit."""
