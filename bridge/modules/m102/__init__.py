"""The M102GPC, on its UART."""
