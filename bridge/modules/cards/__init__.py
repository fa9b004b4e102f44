"""What drivers hold to deal with cards: the antenna, the finder, MIFARE's commands."""
