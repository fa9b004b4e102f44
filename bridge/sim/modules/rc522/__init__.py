"""This package simulates NXP's MFRC522, on its UART, on I2C and on SPI."""
