"""The drivers send the manuals' own bytes, and understand the manuals' replies."""

import pytest

from atr.build import atr_of
from atr.card import Card, Family, Kind
from bridge.modules.m102 import codec as m102
from bridge.modules.m102.driver import M102
from bridge.modules.yw204.driver import Yw204
from bridge.wire.message import Reply, Request
from ifd.formats.trailer import Key, KeyType
from tests.bridge.modules.playback import played
from tests.cards import DESFIRE_VERSION
from tests.vectors import exchanges

h = bytes.fromhex
KEY = Key(KeyType.A, b"\xff" * 6)


def raw(driver, command, data=""):
    """For the commands that the bridge has no use for itself."""
    status, *reply = driver.native(command, h(data))
    assert status == 0
    return bytes(reply).hex(" ").upper()


def test_yw204():
    recorded, key = exchanges("yw204"), "FF" * 6
    recorded.insert(2, (h("02 04 05 41 40 03"), h("02 04 05 00 01 03")))  # Mode A has no sample.
    driver = played(Yw204, recorded)
    driver.set_field(False)
    driver.set_field(True)
    assert driver.poll(Family.A, False) == Card(Kind.CLASSIC_1K, h("4D 56 A2 57"))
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
    driver = played(M102, exchanges("m102", "NTAG213"))
    uid = h("04 6E F0 BA E1 22 80")
    assert driver.wake(Card(Kind.TYPE_2, uid, sak=0x00)).uid == uid
    assert driver.ntag_command(h("60")) == h("00 04 04 02 01 00 0F 03")
    assert driver.ntag_command(h("3C 00"))[::31] == h("D1 19")
    assert driver.ntag_command(h("39 02")) == h("06 00 00")
    assert driver.ntag_command(h("1B FF FF FF FF")) == h("12 34")
    driver.write_page(0x0A, b"\x11" * 4)
    assert driver.read_pages(0) == h("04 4A 3C FA 72 9A 3D 80 55 48 00 00 E1 10 12 00")
    assert not driver.link.port.left


def m102_exchange(command, data="", reply="", status=0):
    """For the steps that a sample leaves out."""
    request = m102.encode_request(Request(command, h(data)))
    return request, m102.encode_reply(Reply(command, status, h(reply)))


def test_m102_module():
    recorded = exchanges("m102", "module")
    recorded.insert(6, m102_exchange(0x6A, "00"))
    recorded.insert(5, m102_exchange(0x6A, "00"))
    driver = played(M102, recorded)
    raw(driver, 0x15, "03")
    raw(driver, 0x15, "07")
    driver.start()
    driver.set_leds(red=False, green=False)
    driver.set_leds(red=False, green=True)
    driver.beep(0.17)
    assert driver.answers()
    assert raw(driver, 0x17) == "16 03 24 14 55 40 01 01"
    assert raw(driver, 0x14) == "00 00"
    raw(driver, 0x13, "12 34")
    assert not driver.link.port.left


def test_m102_three_blocks():
    driver = played(M102, exchanges("m102", "Classic emulation"))
    assert driver.read_run(0)[16:] == b"\x11" * 16 + bytes(16)


@pytest.mark.parametrize(
    ("sample", "atqa", "uid", "sak", "atr"),
    [
        (0, "04 00", "93 42 7A 0A", "28", "3B 8B 80 01 20 90 00 00 00 00 00 93 42 7A 0A 1B"),
        (1, "04 00", "16 61 1B 82", "20", "3B 83 80 01 20 90 00 B2"),
        (3, "44 03", "04 2A 5D 7A CE 22 80", "20", "3B 81 80 01 80 80"),
    ],
)
def test_m102_activation_of_smart_cards(sample, atqa, uid, sak, atr):
    steps = [(0x46, "52", atqa), (0x47, "04", uid), (0x48, uid, sak), (0x46, "52", "", 1)]
    recorded = exchanges("m102", "ISO 14443-4")[sample]
    activation = [*(m102_exchange(*step) for step in steps), recorded]
    if len(h(uid)) == 4:  # A new field shows whether it is random.
        new_field = [(0x05, "00", ""), (0x3A, "41", ""), (0x05, "01", "")]
        activation += [*(m102_exchange(*step) for step in new_field), *activation]
    card = played(M102, activation).poll(Family.A, True)
    assert (card.uid, atr_of(card)) == (h(uid), h(atr))


def test_m102_apdus():
    recorded = exchanges("m102", "ISO 14443-4")
    driver = played(M102, recorded[2:3] + recorded[4:])
    for apdu, reply in [
        ("00 84 00 00 04", "7B A3 5F 28 90 00"),
        ("00 84 00 00 08", "DF F3 16 2B 30 D6 A5 B1 90 00"),
        ("00 A4 04 00 07 D2 76 00 00 85 01 00", "90 00"),
        ("90 5A 00 00 03 00 00 00 00", "91 00"),
        *DESFIRE_VERSION,
    ]:
        assert driver.exchange_apdu(h(apdu), 5) == h(reply)
    assert not driver.link.port.left


def test_m102_sam():
    recorded = exchanges("m102", "SAM")
    recorded[2:2] = [m102_exchange(0x19, rate, status=1) for rate in ("00", "01", "02", "04")]
    recorded[:0] = recorded[:2]  # The driver first tries the slot's number with the same APDU.
    driver = played(M102, recorded)
    assert driver.sam.reset_sam() == h("3B 7D 94 00 00 4C 31 76 68 03 4C 4B 12 02 16 4F 95 2D")
    assert driver.sam.exchange_sam(h("00 84 00 00 08"), 5) == h("D0 E9 F1 B7 7D 9E DF A8 90 00")
    assert driver.sam.reset_sam() == h("3B 6D 00 00 57 44 29 46 41 86 93 05 6D B0 09 41 56")
    assert driver.sam.exchange_sam(h("00 84 00 00 04"), 5) == h("D5 74 FA CD 90 00")
    assert not driver.link.port.left
