"""Which tests run over which way into pcscd."""

import pytest

from tests.pairs import crossed

TRANSPORTS = ("driver", "vpcd")


def share_of(stack, modules):
    """For a test that serves many modules at once, on each transport."""
    return [
        module for transport, module in crossed(TRANSPORTS, modules) if transport == stack.transport
    ]


def transports_with(names, cases):
    """Parametrizes a test of what the transport hardly touches, so the two can take turns."""
    names = ("stack", *names.split(", "))
    cases = [case if isinstance(case, tuple) else (case,) for case in cases]
    rows = [(transport, *case) for transport, case in crossed(TRANSPORTS, cases)]
    return pytest.mark.parametrize(names, rows, indirect=["stack"])
