"""This package simulates the M102GPC reader module and its SAM slot."""
