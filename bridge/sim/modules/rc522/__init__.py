"""The simulated MFRC522."""
