"""The simulated PN5180 under a driver that was written for the real one."""

from tests.bench.pn5180pi_host import pn5180pi, pn5180pi_with_tag
from tests.bench.readers import line_to

# Each read is 13 bytes out and 7 back, at 302 us each.
AIR_TIME = 80 * 20 * 302e-6


def test_its_inventory_finds_a_tag_and_then_none():
    line = line_to("pn5180", "slix2", "spi")
    with pn5180pi(line) as ask:
        for _ in range(2):
            assert ask("inventory") == {"inventory": "00:00:a7:51:c3:2e:08:01:04:e0"}
        line.module.remove()
        assert ask("inventory") == {"inventory": None}
    module = line.module
    assert (module.restarts, module.lost_frames, list(module.forbidden_frames)) == (1, 0, [])


def test_its_calls_read_a_whole_tag():
    line = line_to("pn5180", "slix2", "spi")
    line.module.card.memory[:] = bytes(range(160)) * 2
    with pn5180pi_with_tag(line) as read_all:
        assert read_all() > AIR_TIME
