"""Supports the YW-204 module, on its UART or on I2C."""
