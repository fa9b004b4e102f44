"""Ten busy PN532s in one pcscd, against one alone."""

import multiprocessing
import time
from functools import partial

from bridge.pcsc.client import Client
from tests.bench.apdus import exchange
from tests.bench.figures import ms, report
from tests.bench.readers import add_reader, serving, stack_for
from tests.bench.timing import in_turns, timed
from tests.bench.usage import cpu_seconds
from tests.cards import SELECT_APPLET

PAYLOAD = bytes(range(32))


def simulate_for_ever(terminal):
    terminal.plug()
    time.sleep(3600)


def keep_busy(socket_path, reader, apdus, start, results):
    with Client(socket_path) as client:
        card = client.connect(reader)
        card.transmit(SELECT_APPLET)
        start.wait()
        began = time.perf_counter()
        for _ in range(apdus):
            exchange(card.transmit, PAYLOAD)
        results.put((time.perf_counter() - began) / apdus)
        time.sleep(3600)


def slowest_of(count, apdus):
    """Each simulator and each client is a process, so that none waits for another's Python."""
    fork = multiprocessing.get_context("fork")
    start, results = fork.Barrier(count + 1), fork.Queue()
    with stack_for() as stack:

        def spawn(*call):
            (process := fork.Process(target=call[0], args=call[1:])).start()
            stack.callback(process.kill)
            return process

        parts = {"simulators": [], "clients": []}
        for _ in range(count):
            bridge = add_reader(stack, "pn532")
            bridge.place("javacard")
            bridge.terminal.unplug()
            parts["simulators"].append(spawn(simulate_for_ever, bridge.terminal))
        stack.start()
        for bridge in stack.bridges:
            bridge.wait_for(present=True)
            client = spawn(keep_busy, stack.pcscd.socket_path, bridge.reader, apdus, start, results)
            parts["clients"].append(client)
        parts["bridges"] = [bridge.process for bridge in stack.bridges]
        parts["pcscd"] = [stack.pcscd.process]
        start.wait()
        before = {name: cpu_seconds(*each) for name, each in parts.items()}
        slowest = max(results.get(timeout=60) for _ in range(count))
        spent = [
            f"{name} {1000 * (cpu_seconds(*each) - before[name]) / apdus / count:.2f}"
            for name, each in parts.items()
        ]
    report(f"{count} busy", f"{ms(slowest)} an APDU; ms of CPU in each: {', '.join(spent)}")
    return slowest


def limit_of_an_apdu():
    """On a reader of its own, since the busy simulators keep their totals in other processes."""
    with serving("pn532", "javacard") as bridge:
        card = bridge.connect()
        card.expect(SELECT_APPLET)
        (timing,) = in_turns(9, partial(timed, bridge.module, exchange, card.send, PAYLOAD))
    return timing.limit


def ten_readers(effort):
    report("an APDU's limit", ms(limit_of_an_apdu()))
    one, ten = (slowest_of(count, effort(300)) for count in (1, 10))
    report("the slowest of ten", f"keeps {one / ten:.2f} of its rate")
