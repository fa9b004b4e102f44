"""The YW-204, on its UART or on I2C."""
