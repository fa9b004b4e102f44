"""Debian's libcacard, a real CAC applet, as a process: a line of hex in, and a line out.

An empty line resets it. It is a process of its own since it and NSS start only once in each.
"""

import sys
from ctypes import CDLL, byref, c_int, c_void_p, create_string_buffer

_LONGEST_REPLY = 65538


def serve(database, nickname):
    library = CDLL("libcacard.so.0")
    library.vcard_emul_options.restype = library.vreader_get_reader_by_name.restype = c_void_p
    # Without use_hw=no it would look for the machine's own smart cards.
    options = f'db="sql:{database}" use_hw=no soft=(,card,CAC,,{nickname})'
    assert library.vcard_emul_init(c_void_p(library.vcard_emul_options(options.encode()))) == 0
    reader = c_void_p(library.vreader_get_reader_by_name(b"card"))
    for line in sys.stdin:
        reply, size = create_string_buffer(_LONGEST_REPLY), c_int(0)
        if apdu := bytes.fromhex(line):
            size.value = len(reply)
            assert library.vreader_xfr_bytes(reader, apdu, len(apdu), reply, byref(size)) == 0
        else:
            assert library.vreader_power_off(reader) == 0
            assert library.vreader_power_on(reader, None, byref(size)) == 0
        print(reply[: size.value].hex(), flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
