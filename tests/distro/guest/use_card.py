"""usage: use_card.py READER [HEX]. Prints a Classic's UID and block 4, after writing HEX there.

An ordinary pyscard script: it knows nothing of ifdbridge, and tries only once.
"""

import json
import re
import sys

from smartcard.System import readers


def main(name, new=None):
    (reader,) = (each for each in readers() if re.fullmatch(f"{name} .. 00", str(each)))
    connection = reader.createConnection()
    connection.connect()

    def send(apdu):
        data, *status = connection.transmit(list(bytes.fromhex(apdu)))
        assert status == [0x90, 0x00], f"{apdu}: {bytes(status).hex()}"
        return bytes(data).hex().upper()

    seen = {"uid": send("FF CA 00 00 00")}
    send("FF 82 00 00 06 FF FF FF FF FF FF")
    send("FF 86 00 00 05 01 00 04 60 00")
    seen["before"] = send("FF B0 00 04 10")
    if new:
        send(f"FF D6 00 04 10 {new}")
    seen["after"] = send("FF B0 00 04 10")
    connection.disconnect()
    print(json.dumps(seen))


if __name__ == "__main__":
    main(*sys.argv[1:])
