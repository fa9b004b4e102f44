"""In the serving loop, one thread owns the port and alternates between pcscd and card polling."""

import select
import socket
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from typing import Any

from bridge.pcsc.transport import Transport
from bridge.station import Station

_MAX_POSTPONEMENT = 0.25
"""Requests from pcscd go before a presence check, but delay it by this many seconds at most."""
_LONGEST_WAIT = 60.0


class Service:
    """This event loop answers pcscd's requests for one reader, and polls for cards in between."""

    def __init__(self, station: Station, transports: Sequence[Transport]) -> None:
        self._station = station
        self._transports = transports
        self._stop_reader, self._stop_writer = socket.socketpair()
        self._stop_writer.setblocking(False)

    def stop(self) -> None:
        """Ask the serving loop to end after the command in progress.

        A signal handler or another thread may call this method.
        """
        with suppress(OSError):
            self._stop_writer.send(b"\0")

    def run(self) -> None:
        """Serve pcscd's requests until `stop` is called, then close the reader and its sockets.

        Raises BridgeError if the first try to open the RFID module fails in a way that waiting
        cannot fix.
        """
        with self._stop_reader, self._stop_writer, closing(self._station), ExitStack() as stack:
            for transport in self._transports:
                stack.callback(transport.close)
            while self._step():
                pass

    def _step(self) -> bool:
        """Wait for a request from pcscd or for a timer, and handle whichever comes.

        Returns False if the event loop is to stop.
        """
        station, now = self._station, self._station.clock.now
        owners = {each: transport for transport in self._transports for each in transport.sockets}
        alarm = station.alarm
        station_due = alarm.deadline if alarm else station.due
        waited_on: list[Any] = [self._stop_reader, *owners]
        if alarm:
            waited_on.append(alarm.descriptor)
        due = min([station_due, *[transport.due for transport in self._transports]])
        wait = min(max(due - now(), 0), _LONGEST_WAIT)
        ready = select.select(waited_on, [], [], wait)[0]
        if self._stop_reader in ready:
            return False
        callers = [each for each in ready if each in owners]
        for each in callers:
            owners[each].serve(each)
        module_has_answered = len(ready) > len(callers)
        is_due = now() >= station_due or module_has_answered
        # Read `station.due` again: serving a request may have postponed the next check.
        if is_due and (not callers or now() >= station.due + _MAX_POSTPONEMENT):
            station.tick()
        for transport in self._transports:
            transport.refresh()
        return True
