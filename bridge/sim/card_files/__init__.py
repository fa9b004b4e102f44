"""This package loads and saves simulated cards. Each file format converts to and from a `Dump`."""
