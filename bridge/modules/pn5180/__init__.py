"""The PN5180, on SPI."""
