"""MIFARE's data formats."""
