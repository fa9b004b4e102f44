"""This package simulates NXP's PN5180, on SPI."""
