"""The work of each command, built from the other packages, without arguments or printing."""
