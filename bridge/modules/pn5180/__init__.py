"""Supports NXP's PN5180, on SPI."""
