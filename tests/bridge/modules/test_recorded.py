"""The drivers send the manuals' own bytes, and understand the manuals' replies."""

from atr.card import Card, Family, Kind
from bridge.modules.codecs.message import Reply, Request
from bridge.modules.m102 import M102
from bridge.modules.yw204 import Yw204
from ifd.mifare.trailer import Key, KeyType
from tests.bridge.modules.playback import played
from tests.vectors import exchanges

h = bytes.fromhex
KEY = Key(KeyType.A, b"\xff" * 6)


def raw(driver, command, data=""):
    """For the commands that the bridge has no use for itself."""
    reply = driver.link.exchange(Request(command, h(data)))
    assert reply == Reply(command, 0, reply.data)
    return reply.data.hex(" ").upper()


def test_yw204():
    driver, key = played(Yw204, exchanges("yw204")), "FF" * 6
    driver.set_field(False)
    driver.set_field(True)
    assert driver.wake(Card(Kind.CLASSIC_1K, b"")) == h("4D 56 A2 57")
    driver.authenticate(0x3E, KEY)
    driver.write_block(0x3E, b"\0\1" + bytes(14))
    assert driver.read_block(0x3E) == b"\0\1" + bytes(14)
    raw(driver, 0x14, f"00 3D {key} 01000000")
    driver.try_decrement(0x3D, 1)
    assert raw(driver, 0x15, f"00 3D {key}") == "02 00 00 00"
    raw(driver, 0x17, f"00 3D {key} 01000000")
    raw(driver, 0x14, f"00 3C {key} 05000000")
    driver.copy_value(0x3D, 0x3C)
    raw(driver, 0x19)
    raw(driver, 0x02)
    assert not driver.link.port.left


def test_m102_classic():
    driver = played(M102, exchanges("m102", "MIFARE Classic"))
    assert driver.poll(Family.A, True) == Card(Kind.CLASSIC_1K, h("42 0B C2 08"), 0x0004, 0x08)
    driver.authenticate(0, KEY)
    assert [driver.read_block(block) for block in range(4)] == [
        h("42 0B C2 08 83 08 04 00 62 63 64 65 66 67 68 69"),
        bytes(16),
        bytes(16),
        h("00 00 00 00 00 00 FF 07 80 69 FF FF FF FF FF FF"),
    ]
    driver.write_block(1, b"\x11" * 16)
    raw(driver, 0x4D, "01 64000000")
    driver.increment(1, 100)
    driver.decrement(1, 50)
    assert raw(driver, 0x4E, "01") == "96 00 00 00"
    driver.copy_value(1, 2)
    raw(driver, 0x29)
    assert not driver.link.port.left


def test_m102_ntag():
    recorded = exchanges("m102", "NTAG213")
    driver = played(M102, recorded[:2] + recorded[-2:])
    assert driver.wake(Card(Kind.TYPE_2, b"")) == h("04 6E F0 BA E1 22 80")
    driver.write_page(0x0A, b"\x11" * 4)
    assert driver.read_pages(0) == h("04 4A 3C FA 72 9A 3D 80 55 48 00 00 E1 10 12 00")
    assert not driver.link.port.left
