import logging

from tests import day


def test_taps_leave_memory_and_descriptors_flat(tmp_path, caplog):
    caplog.set_level(logging.CRITICAL)  # pytest would keep each line.
    health, growth = day.live("pn532", tmp_path, taps=96, pause=0)
    assert (health.taps, health.link_drops, health.lost_frames) == (96, 7, 8)
    assert day.is_flat(growth), growth
