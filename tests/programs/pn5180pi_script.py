"""A script: pn5180pi, unchanged, on a simulated PN5180. Each input line gets a line of JSON.

    inventory   its own `read_tag`
    read N      so many blocks, one at a time

The driver has no read, and no public call but `read_tag`. So the reading is ours, made of the
calls that it keeps for its subclasses.
"""

import json
import os
import sys
import time

import pigpio_stand_in

sys.modules["pigpio"] = pigpio_stand_in

from pn5180 import ISO15693Sensor  # noqa: E402
from pn5180.definitions import CMD_READ_REGISTER, CMD_SEND_DATA, REG_IRQ_STATUS  # noqa: E402

ADDRESSED_READ = b"\x22\x20"
POWER_UP_TIME, PATIENCE = 0.001, 1.0


class BlockReader(ISO15693Sensor):
    def read_blocks(self, uid, count):
        self._load_protocol()
        self._turn_on_rf_field()
        time.sleep(POWER_UP_TIME)
        began = time.perf_counter()
        data = b"".join(self._exchange(ADDRESSED_READ + uid + bytes([n])) for n in range(count))
        seconds = time.perf_counter() - began
        self._turn_off_rf_field()
        return {"seconds": seconds, "data": data.hex()}

    def _exchange(self, request):
        self._clear_interrupt_register()
        self._set_idle_state()
        self._activate_transceive_routine()
        self._write([CMD_SEND_DATA, 0x00, *request])
        # Its inventory sleeps for 20 ms here. To ask is quicker, and so fairer to it.
        deadline = time.monotonic() + PATIENCE
        while not self._has_received():
            if time.monotonic() > deadline:
                sys.exit(f"no answer to {request.hex()}")
        size = self._get_card_response_bytes()
        self._read_data_cmd()
        return bytes(self._read(size)[1:])

    def _has_received(self):
        self._write([CMD_READ_REGISTER, REG_IRQ_STATUS])
        return self._read(4)[0] & 0x01


def main(busy_pin, reset_pin):
    if "UMOCKDEV_DIR" not in os.environ:
        sys.exit("this is for simulated device nodes only")
    sensor = BlockReader(pigpio_stand_in.pi(), busy_pin=int(busy_pin), reset_pin=int(reset_pin))
    for line in sys.stdin:
        command, *count = line.split()
        result = {"inventory": (reply := sensor.read_tag())}
        if command == "read":
            uid = bytes.fromhex(reply.replace(":", ""))[2:]
            result |= sensor.read_blocks(uid, int(*count))
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
