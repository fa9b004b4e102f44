"""How fast a module's line is driven."""
