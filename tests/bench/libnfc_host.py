"""A script: libnfc exchanges APDUs with a type A smart card, on a simulated PN532.

Each line of input is a count and an APDU in hex, to be sent that often.
Each line of output is the seconds that this took, and the replies.
"""

import ctypes
import sys
import time
from ctypes import byref, c_char_p, c_int, c_size_t, c_void_p, create_string_buffer
from pathlib import Path

NMT_ISO14443A, NBR_106 = 1, 1
DEFAULT_TIMEOUT = -1
# More than an nfc_target or a reply takes.
BUFFER_SIZE = 1024


class Modulation(ctypes.Structure):
    _fields_ = (("type", c_int), ("rate", c_int))


libnfc = ctypes.CDLL("libnfc.so.6")
libnfc.nfc_open.restype = c_void_p
libnfc.nfc_strerror.restype = c_char_p


def check(device, result):
    if result < 0:
        sys.exit(f"libnfc: {libnfc.nfc_strerror(device).decode()}")
    return result


def open_with_card(port):
    context = c_void_p()
    libnfc.nfc_init(byref(context))
    if not (device := c_void_p(libnfc.nfc_open(context, f"pn532_uart:{port}".encode()))):
        sys.exit("libnfc found no PN532")
    check(device, libnfc.nfc_initiator_init(device))
    type_a, target = Modulation(NMT_ISO14443A, NBR_106), create_string_buffer(BUFFER_SIZE)
    found = libnfc.nfc_initiator_select_passive_target(device, type_a, None, c_size_t(0), target)
    if not check(device, found):
        sys.exit("libnfc found no card")
    return device


def transceive(device, apdu):
    reply = create_string_buffer(BUFFER_SIZE)
    size = libnfc.nfc_initiator_transceive_bytes(
        device, apdu, c_size_t(len(apdu)), reply, c_size_t(BUFFER_SIZE), DEFAULT_TIMEOUT
    )
    return reply.raw[: check(device, size)]


def main(port):
    if Path(port).resolve().parent != Path("/dev/pts"):
        sys.exit("this is for a pseudo-terminal only")
    device = open_with_card(port)
    for line in sys.stdin:
        count, digits = line.split()
        apdu, began = bytes.fromhex(digits), time.perf_counter()
        replies = [transceive(device, apdu) for _ in range(int(count))]
        print(time.perf_counter() - began, *(reply.hex() for reply in replies), flush=True)
    libnfc.nfc_close(device)


if __name__ == "__main__":
    main(*sys.argv[1:])
