"""This package simulates I2C and SPI buses, and attaches the simulated modules to them."""
