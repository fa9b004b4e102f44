"""Wait for a tap, and print the card's UID."""

from smartcard.CardRequest import CardRequest

tap = CardRequest(timeout=None).waitforcard()
tap.connection.connect()
uid, sw1, sw2 = tap.connection.transmit([0xFF, 0xCA, 0x00, 0x00, 0x00])
print(f"UID {bytes(uid).hex(' ')}, status {sw1:02x} {sw2:02x}")
