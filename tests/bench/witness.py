"""A job on a Classic as the simulated PN532 sees it, which is the same for any host."""

from collections import Counter

from bridge.sim.cards.classic import AUTH_A, AUTH_B, READ
from tests.bench.timing import reading

_IN_DATA_EXCHANGE, _IN_COMMUNICATE_THRU = 0x40, 0x42
_KINDS = {bytes([AUTH_A]): "logins", bytes([AUTH_B]): "logins", bytes([READ]): "reads"}


class Witness:
    """Takes the place of the module's record of requests."""

    def __init__(self, module):
        module.requests = self
        self._module, self._seen, self._counts = module, [], Counter()

    def append(self, request):
        self._seen.append((reading(self._module), request))

    def span(self, job):
        """The timing from the job's first login to its last read."""
        self._seen = []
        job()
        seen = [(moment, _kind(request)) for moment, request in self._seen.copy()]
        kinds = [kind for _, kind in seen]
        first, end = kinds.index("logins"), len(kinds) - kinds[::-1].index("reads")
        self._counts = Counter(kinds[first:end])
        return seen[end - 1][0].minus(seen[first][0])

    def __str__(self):
        return ", ".join(f"{self._counts[kind]} {kind}" for kind in ("logins", "reads", "others"))


def _kind(request):
    frames = {_IN_DATA_EXCHANGE: request.data[1:], _IN_COMMUNICATE_THRU: request.data}
    return _KINDS.get(bytes(frames.get(request.command, b"")[:1]), "others")
