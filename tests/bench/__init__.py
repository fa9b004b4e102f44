"""`./dev bench [name...]`: speed through a real pcscd and pyscard, on simulated modules."""
