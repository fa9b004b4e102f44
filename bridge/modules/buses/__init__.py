"""How each chip carries its frames on I2C and SPI, where it cannot speak unless it is asked."""
