"""The commands that a Classic or a Type 2 tag takes on the air."""

READ, WRITE, WRITE_PAGE = 0x30, 0xA0, 0xA2
DECREMENT, INCREMENT, RESTORE, TRANSFER = 0xC0, 0xC1, 0xC2, 0xB0
