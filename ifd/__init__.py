"""The reader as PC/SC knows it. It names no module, opens nothing, and is handed its clock."""
