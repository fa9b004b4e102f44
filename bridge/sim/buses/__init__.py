"""Simulated I2C and SPI: the buses, and the ports by which modules hang on them."""
