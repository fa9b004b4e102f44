"""This package simulates NXP's PN532, on its UART, on I2C and on SPI."""
