"""The commands and data formats of cards, and the PN532's opcodes. Drivers use them too."""
