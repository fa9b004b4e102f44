"""What the bridge adds to an APDU through pcscd, on a simulated module without wire time."""

import statistics
import time

from tests.cards import read
from tests.e2e.stack import Stack

for module in ("yw204", "m102", "enetpad"):
    with Stack("vpcd") as stack:
        card = stack.serve(module, "classic1k", wire_time=False).connect()
        card.login(4)
        times = []
        for _ in range(2000):
            start = time.perf_counter()
            assert card.send(read(4)) == bytes(16) + b"\x90\x00"
            times.append(time.perf_counter() - start)
        print(f"{module}: median {1000 * statistics.median(times):.2f} ms an APDU")
