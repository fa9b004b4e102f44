"""Supports NXP's PN532, on its UART, on I2C or on SPI. Its user manual is UM0701-02."""
