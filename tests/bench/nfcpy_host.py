"""A script: nfcpy reads 16 bytes at each given page of a tag, on a simulated PN532."""

import json
import sys
import time
from pathlib import Path

import nfc
import nfc.clf.pn532
import nfc.clf.transport

# With a SAMConfiguration. nfcpy sends only zeros, and the simulated chip wakes only at 55.
WAKE_UP = b"\x55\x55" + bytes(14) + bytes.fromhex("0000FF03FDD414011700")
DRAIN_TIME = 0.05


class PseudoTerminal(nfc.clf.transport.TTY):
    def close(self):
        # Its flush would take back the ACK for a new rate, which a real UART has sent by then.
        if self.tty:
            time.sleep(DRAIN_TIME)
        super().close()


def wake(line):
    line.write(WAKE_UP)
    for _ in ("the ACK", "the reply"):
        line.read(timeout=1000)


def main(port, *pages):
    if Path(port).resolve().parent != Path("/dev/pts"):
        sys.exit("this is for a pseudo-terminal only")
    line = PseudoTerminal(port)
    wake(line)
    with nfc.ContactlessFrontend() as frontend:
        # Its own `open` takes only names that begin with /dev/tty.
        frontend.device = nfc.clf.pn532.init(line)
        tag = nfc.tag.activate(frontend, frontend.sense(nfc.clf.RemoteTarget("106A")))
        began = time.perf_counter()
        data = b"".join(tag.read(int(page)) for page in pages)
        seconds = time.perf_counter() - began
        print(json.dumps({"seconds": seconds, "baud": line.baudrate, "data": data.hex()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
