"""NXP's MFRC522 and its clones, on SPI, on I2C or on the UART. Its data sheet is rev. 3.9."""
