"""Card contents and APDUs for tests, written out without the code under test."""

from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
from cryptography.hazmat.primitives.ciphers import Cipher, modes

FACTORY_KEY = bytes.fromhex("FF FF FF FF FF FF")
KEY_A = bytes.fromhex("A0 A1 A2 A3 A4 A5")
KEY_B = bytes.fromhex("B0 B1 B2 B3 B4 B5")
A, B = 0x60, 0x61


def trailer(data=(0b000, 0b000, 0b000), own=0b011, key_a=KEY_A, key_b=KEY_B):
    """A trailer with these C1 C2 C3 conditions for the three data groups and itself."""
    c1, c2, c3 = (
        sum((bits >> shift & 1) << group for group, bits in enumerate((*data, own)))
        for shift in (2, 1, 0)
    )
    access = [(c2 ^ 15) << 4 | c1 ^ 15, c1 << 4 | c3 ^ 15, c3 << 4 | c2, 0x69]
    return key_a + bytes(access) + key_b


def value_block(value, address):
    plain = value.to_bytes(4, "little", signed=True)
    return plain + bytes(b ^ 0xFF for b in plain) + plain + bytes([address, address ^ 0xFF] * 2)


def put(card, block, data, size=16):
    card.memory[block * size : block * size + len(data)] = data


def get(card, block, count=1, size=16):
    return bytes(card.memory[block * size : (block + count) * size])


def load_key(key, slot=0):
    return bytes([0xFF, 0x82, 0, slot, len(key)]) + key


def authenticate(block, key_type=A, slot=0):
    return bytes([0xFF, 0x86, 0, 0, 5, 1, 0, block, key_type, slot])


def read(block, length=16):
    return bytes([0xFF, 0xB0, 0, block, length])


def write(block, data):
    return bytes([0xFF, 0xD6, 0, block, len(data)]) + data


def _value(operation):
    return lambda block, amount: (
        bytes([0xFF, 0xD7, 0, block, 5, operation]) + amount.to_bytes(4, signed=True)
    )


store, add, subtract = map(_value, range(3))


def copy(source, target):
    return bytes([0xFF, 0xD7, 0, source, 2, 3, target])


def read_value(block):
    return bytes([0xFF, 0xB1, 0, block, 4])


def direct(payload):
    payload = bytes.fromhex(payload) if isinstance(payload, str) else payload
    return bytes([0xFF, 0, 0, 0, len(payload)]) + payload


SELECT_APPLET = bytes.fromhex("00 A4 04 00 06 F0 01 02 03 04 05")
COUNT = bytes.fromhex("80 EC 00 00 02")


def echo(data):
    if len(data) > 255:
        return bytes([0x80, 0xEE, 0, 0, 0]) + len(data).to_bytes(2) + data
    return bytes([0x80, 0xEE, 0, 0, len(data)]) + data


def ok(data=b""):
    return data + b"\x90\x00"


DESFIRE_VERSION = [
    ("90 60 00 00 00", "04 01 01 01 00 18 05 91 AF"),
    ("90 AF 00 00 00", "04 01 01 01 03 18 05 91 AF"),
    ("90 AF 00 00 00", "04 2A 5D 7A CE 22 80 BA 14 91 91 70 22 10 91 00"),
]


def desfire_login(card):
    challenge = card.send(bytes.fromhex("90 0A 00 00 01 00 00"))[:-2]
    answer = card.send(bytes([0x90, 0xAF, 0, 0, 2 * len(challenge)]) + challenge * 2 + b"\0")
    assert answer[-2:] == b"\x91\x00"


ULTRALIGHT_C_KEY = b"IEMKAERB!NACUOYF"
GET_CHALLENGE = direct("D4 42 1A 00")


def challenge_answer(reply, key=ULTRALIGHT_C_KEY):
    """The second step of an Ultralight C's login, from the reply to the first."""
    assert reply[:4] == bytes.fromhex("D5 43 00 AF")
    secret, des = reply[4:12], TripleDES(key + key[:8])
    challenge = Cipher(des, modes.CBC(bytes(8))).decryptor().update(secret)
    plain = b"12345678" + challenge[1:] + challenge[:1]
    return direct(b"\xd4\x42\xaf" + Cipher(des, modes.CBC(secret)).encryptor().update(plain))


def count(amount):
    """A write to an Ultralight C's counter."""
    return write(41, amount.to_bytes(4, "little"))
