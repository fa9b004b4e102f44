"""The cards' own commands and data formats. Drivers use them too."""
