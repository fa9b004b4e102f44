"""Supports the M102GPC module, on its UART."""
