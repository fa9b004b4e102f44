"""PyPI's `mfrc522` with a Classic 1K: logs in and reads. Prints the seconds, then the data.

It takes how many blocks to read, and the SPI clock, which may be empty.
Given a block and 16 bytes in hex too, it writes those first. Run it by `running.read_classic`.
"""

import os
import sys
import time

from mfrc522 import MFRC522

KEY = [0xFF] * 6


def check(status, step):
    if status != MFRC522.MI_OK:
        sys.exit(f"{step} failed")


def select(reader):
    # The first request may come before the card has had power for long enough.
    statuses = (reader.MFRC522_Request(reader.PICC_REQIDL)[0] for _ in range(3))
    check(reader.MI_OK if reader.MI_OK in statuses else reader.MI_ERR, "the request")
    status, uid = reader.MFRC522_Anticoll()
    check(status, "anticollision")
    reader.MFRC522_SelectTag(uid)
    return uid


def log_in(reader, uid, block):
    check(reader.MFRC522_Auth(reader.PICC_AUTHENT1A, block, KEY, uid), f"the login for {block}")


def main(blocks, hertz, block=None, data=""):
    reader = MFRC522(spd=int(hertz)) if hertz else MFRC522()
    uid = select(reader)
    if block:
        log_in(reader, uid, int(block))
        reader.MFRC522_Write(int(block), list(bytes.fromhex(data)))
    memory, start = b"", time.perf_counter()
    for number in range(int(blocks)):
        if number % 4 == 0:
            log_in(reader, uid, number)
        memory += bytes(reader.MFRC522_Read(number))
    print(time.perf_counter() - start, memory.hex(), sep="\n")


if __name__ == "__main__":
    if "UMOCKDEV_DIR" not in os.environ or "umockdev" not in os.environ.get("LD_PRELOAD", ""):
        sys.exit("this is for a simulated /dev/spidev0.0 only")
    main(*sys.argv[1:])
