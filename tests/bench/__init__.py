"""`./dev bench [name...]`: speed through a real pcscd and pyscard, beside the peers."""
