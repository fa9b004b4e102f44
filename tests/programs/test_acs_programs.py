"""Programs for an ACR1252U or an ACR1552U, through pcscd."""

import sys

import pytest

from bridge.sim.catalog import make_card
from tests.programs.running import run_as

# It switches the antenna on by an escape before it asks for a UID.
SNFC_DRIVER = """
from driver_snfc_py_acr1552.acr1552 import Acr1552
reader = Acr1552()
reader.connect("ACS ACR1552 1S CL Reader PICC 00 00")
print(reader.conn.getReader(), bytes(reader.get_uid()).hex())
print(reader.write_data(4, list(range(8))))
reader.set_power(False)
print(reader.read_data(4, 2))
reader.set_power(True)
print(bytes(reader.read_data(4, 2)).hex())
reader.disconnect()
"""
ESCAPES_AND_A_FRAME = """
from smartcard.System import readers
card = readers()[0].createConnection()
card.connect()
for number in (3500, 1):
    print(bytes(card.control(0x42000000 + number, [0xE0, 0, 0, 0x18, 0]))[5:].decode())
data, *status = card.transmit([0xFF, 0, 0, 0, 1, 0x60])
print(bytes(data + status).hex())
"""


@pytest.mark.parametrize(("module", "kind"), [("pn532", "ntag213"), ("yw204", "iso15693")])
def test_driver_snfc_py_acr1552(module, kind):
    [printed] = run_as("acr1552u", module, kind, [sys.executable, "-c", SNFC_DRIVER])
    name, uid = "ACS ACR1552 1S CL Reader PICC 00 00", make_card(kind).uid.hex()
    assert printed == f"{name} {uid} True None 0001020304050607"


def test_an_acr1252us_firmware_and_a_bare_frame():
    [printed] = run_as("acr1252u", "m102", "ntag213", [sys.executable, "-c", ESCAPES_AND_A_FRAME])
    assert printed == "ACR1252U_V111.1 ACR1252U_V111.1 0004040201000f039000"
