import multiprocessing
import os
import random
import statistics
import sys
import time
from pathlib import Path

from bridge.modules.catalog import DRIVERS
from bridge.pcsc.client import Client
from bridge.pcsc.entries import find_driver
from tests.bench.bare import WORK_TIME, seconds_for_an_apdu, seconds_to_read_a_1k
from tests.cards import FACTORY_KEY, SELECT_APPLET, authenticate, echo, load_key, ok, read
from tests.e2e.stack import Stack

TRANSPORTS = ("vpcd", "driver")
PAYLOAD = bytes(range(32))
CARD_GOALS = {"enetpad": 0.20, "m102": 0.35, "yw204": 0.70, "pn532": 1.15}


def stack_for(transport):
    return Stack(transport, find_driver())


def timed(action, *arguments):
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def report(measure, seconds, baseline, goal):
    ratio = seconds / baseline
    print(
        f"{measure:44} {1000 * seconds:8.2f} ms against {1000 * baseline:8.2f} ms: {ratio:.2f}"
        f" (goal {goal:.2f}{'' if ratio <= goal else ', MISSED'})",
        flush=True,
    )


def whole_card():
    def read_all():
        for block in range(64):
            if block % 4 == 0:
                assert card.send(authenticate(block)) == ok()
            assert len(card.send(read(block))) == 18

    for module in DRIVERS:
        for transport in TRANSPORTS:
            with stack_for(transport) as stack:
                card = stack.serve(module, "classic1k", work_time=WORK_TIME).connect()
                card.expect(load_key(FACTORY_KEY))
                # In turns, so that a busy spell of the machine hits both alike.
                turns = [(timed(read_all), bare) for bare in seconds_to_read_a_1k(module, 9)]
            seconds, baseline = map(statistics.median, zip(*turns, strict=True))
            report(f"a whole 1K, {module}, {transport}", seconds, baseline, CARD_GOALS[module])


def exchange_37_bytes(send):
    assert send(echo(PAYLOAD)) == ok(PAYLOAD)


def without_a_frame(card):
    time.sleep(0.01)  # So that it meets processes as fast asleep as the other APDUs do.
    return timed(card.expect, load_key(FACTORY_KEY))


def one_apdu():
    framing = 10  # Each way. The ACK passes while the module works.
    wire = (len(echo(PAYLOAD)) + len(ok(PAYLOAD)) + 2 * framing) * 10 / 115200
    for transport in TRANSPORTS:
        with stack_for(transport) as stack:
            card = stack.serve("pn532", "javacard", work_time=WORK_TIME).connect()
            card.expect(SELECT_APPLET)
            turns = [
                (timed(exchange_37_bytes, card.send), without_a_frame(card), bare)
                for bare in seconds_for_an_apdu(SELECT_APPLET, echo(PAYLOAD), 500)
            ]
        seconds, unwired, floor = map(statistics.median, zip(*turns, strict=True))
        report(f"a 37-byte APDU, pn532, {transport}", seconds, wire + WORK_TIME, 1.10)
        print(
            f"  meanwhile: bare pyserial {1000 * floor:.2f} ms;"
            f" an APDU that needs no frame {1000 * unwired:.2f} ms"
        )


def overhead():
    for transport in TRANSPORTS:
        with stack_for(transport) as stack:
            card = stack.serve("pn532", "classic1k", wire_time=False).connect()
            card.login(4)
            seconds = statistics.median(timed(card.send, read(4)) for _ in range(2000))
        report(f"a read with no wire or work, pn532, {transport}", seconds, 0.002, 1)


def event_delays(transport):
    dice, delays = random.Random(1), {True: [], False: []}
    with stack_for(transport) as stack:
        bridge = stack.serve("pn532", None, "--poll", "a", work_time=WORK_TIME)
        bridge.await_ready()
        for present in [True, False] * 25:
            # Past any pause after the last event, and at any phase of the polling.
            time.sleep(dice.uniform(0.7, 1.1))
            began = time.perf_counter()
            bridge.place("classic1k") if present else bridge.remove()
            bridge.wait_for(present=present)
            delays[present].append(time.perf_counter() - began)
    return {present: statistics.median(each) for present, each in delays.items()}


def events():
    vpcd, driver = map(event_delays, TRANSPORTS)
    report("arrival, driver against vpcd", driver[True], vpcd[True], 0.2)
    report("removal, driver against vpcd", driver[False], vpcd[False], 0.4)


def cpu_seconds(*processes):
    tasks = [task for each in processes for task in Path(f"/proc/{each.pid}/task").iterdir()]
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def idle():
    for module in DRIVERS:
        with stack_for("driver") as stack:
            bridge = stack.serve(module, work_time=WORK_TIME)
            bridge.await_ready()
            before = cpu_seconds(bridge.process)
            time.sleep(10)
            share = (cpu_seconds(bridge.process) - before) / 10
            pages = int(Path(f"/proc/{bridge.process.pid}/statm").read_text().split()[1])
        mib = pages * os.sysconf("SC_PAGESIZE") / 2**20
        missed = "" if share <= 0.03 and mib <= 40 else ", MISSED"
        print(f"{'idle, ' + module:44} {share:.1%} of a core, {mib:.0f} MiB (goal 3%, 40{missed})")


def simulate_for_ever(terminal):
    terminal.plug()
    time.sleep(3600)


def keep_busy(socket_path, reader, start, results):
    with Client(socket_path) as client:
        card = client.connect(reader)
        card.transmit(SELECT_APPLET)
        start.wait()
        began = time.perf_counter()
        for _ in range(500):
            exchange_37_bytes(card.transmit)
        results.put((time.perf_counter() - began) / 500)
        time.sleep(3600)


def slowest_of(count):
    """Each simulator and each client is a process, so that none waits for another's Python."""
    fork = multiprocessing.get_context("fork")
    start, results = fork.Barrier(count + 1), fork.Queue()
    with stack_for("driver") as stack:

        def spawn(*call):
            (process := fork.Process(target=call[0], args=call[1:])).start()
            stack.callback(process.kill)
            return process

        parts = {"simulators": [], "clients": []}
        for _ in range(count):
            bridge = stack.add("pn532", work_time=WORK_TIME)
            bridge.place("javacard")
            bridge.terminal.unplug()
            parts["simulators"].append(spawn(simulate_for_ever, bridge.terminal))
        stack.start()
        for bridge in stack.bridges:
            bridge.wait_for(present=True)
            client = spawn(keep_busy, stack.pcscd.socket_path, bridge.reader, start, results)
            parts["clients"].append(client)
        parts["bridges"] = [bridge.process for bridge in stack.bridges]
        parts["pcscd"] = [stack.pcscd.process]
        start.wait()
        before = {name: cpu_seconds(*each) for name, each in parts.items()}
        slowest = max(results.get(timeout=60) for _ in range(count))
        spent = [
            f"{name} {1000 * (cpu_seconds(*each) - before[name]) / 500 / count:.2f}"
            for name, each in parts.items()
        ]
    print(f"  {count} busy: {1000 * slowest:.2f} ms an APDU; ms of CPU in each: {', '.join(spent)}")
    return slowest


def ten_readers():
    one, ten = slowest_of(1), slowest_of(10)
    missed = "" if one / ten >= 0.9 else ", MISSED"
    print(f"{'the slowest of ten busy readers':44} keeps {one / ten:.2f} (goal 0.90{missed})")


def busy_and_stolen_ticks():
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system, stolen


MEASURES = {
    each.__name__: each for each in (whole_card, one_apdu, overhead, events, idle, ten_readers)
}
if unknown := set(sys.argv[1:]) - set(MEASURES):
    sys.exit(f"There is no measure {unknown.pop()}. Choose from {', '.join(MEASURES)}.")
for name in sys.argv[1:] or MEASURES:
    before = busy_and_stolen_ticks()
    MEASURES[name]()
    busy, stolen = (now - then for now, then in zip(busy_and_stolen_ticks(), before, strict=True))
    print(f"  a hypervisor withheld {stolen / (busy + stolen):.0%} of the CPU time asked for")
