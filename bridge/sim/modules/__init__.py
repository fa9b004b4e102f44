"""This package has a folder for each simulated reader module, and the parts that they share."""
