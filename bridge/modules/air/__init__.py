"""The reader's side of ISO 14443 A and MIFARE, for any bare front end. Knows no register."""
