"""This package carries bytes to a module over a port or a bus. It knows no module and no card."""
