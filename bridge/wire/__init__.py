"""How bytes reach a module: ports, their names, and the link. Knows no module and no card."""
