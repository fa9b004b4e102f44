"""How a module is found on a port or a bus, and brought into service."""
