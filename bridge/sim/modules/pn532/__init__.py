"""The simulated PN532."""
