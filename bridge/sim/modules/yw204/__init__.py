"""This package simulates the YW-204 reader module, on its UART and on I2C."""
