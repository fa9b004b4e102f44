"""This package connects the bridge to pcscd, the PC/SC daemon."""
