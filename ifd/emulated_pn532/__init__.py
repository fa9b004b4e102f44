"""The PN532 inside an ACR122U, which direct transmit addresses, imitated on any module."""
