"""Supports NXP's MFRC522 and its clones, on SPI, I2C or the UART. Its data sheet is rev. 3.9."""
