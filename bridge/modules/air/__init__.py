"""Implements ISO 14443, ISO 15693, FeliCa and MIFARE for the chips that leave them to the host."""
