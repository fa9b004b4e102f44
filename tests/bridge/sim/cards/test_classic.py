import pytest

from bridge.sim.cards.card import CardError
from bridge.sim.cards.classic import AUTH_A, AUTH_B, DECREMENT, INCREMENT
from bridge.sim.cards.type_a import State

FF, KEY_A, KEY_B = b"\xff" * 6, b"AAAAAA", b"BBBBBB"
ONE = bytes.fromhex("01000000")
HUNDRED = bytes.fromhex("64000000 9BFFFFFF 64000000 2AD52AD5")


def trailer(data, own, key_a=KEY_A, key_b=KEY_B):
    """From C1 C2 C3 for the data groups, one for all or one each, and for the trailer."""
    groups = [*(data.split() * 3)[:3], own]
    c1, c2, c3 = (sum(int(bits[n]) << at for at, bits in enumerate(groups)) for n in range(3))
    bits = [(c2 ^ 15) << 4 | c1 ^ 15, c1 << 4 | c3 ^ 15, c3 << 4 | c2, 0x69]
    return key_a + bytes(bits) + key_b


@pytest.fixture
def sector_1(selected):
    def log_in(key, data, own="011"):
        card, air = selected("classic1k")
        card.memory[64:80] = HUNDRED
        card.memory[112:128] = trailer(data, own)
        air.authenticate(*((AUTH_A, 4, KEY_A) if key == "A" else (AUTH_B, 4, KEY_B)))
        return card, air

    return log_in


def allowed(card, action, *arguments):
    writes = card.writes
    try:
        action(*arguments)
    except CardError:
        assert (card.state, card.authenticated, card.writes) == (State.IDLE, None, writes)
        return False
    return True


def test_the_factory_trailer_is_the_transport_configuration(selected):
    assert selected("classic1k")[0].memory[48:64] == trailer("000", "001", FF, FF)


@pytest.mark.parametrize("key", "AB")
@pytest.mark.parametrize(
    ("bits", "a", "b"),
    [
        ("000", "rw+-", "rw+-"),
        ("001", "r-", "r-"),
        ("010", "r", "r"),
        ("011", "", "rw"),
        ("100", "r", "rw"),
        ("101", "", "r"),
        ("110", "r-", "rw+-"),
        ("111", "", ""),
    ],
)
def test_data_access_conditions(sector_1, key, bits, a, b):
    actions = {
        "r": lambda air: air.read(4),
        "w": lambda air: air.write(4, bytes(16)),
        "+": lambda air: air.change_value(INCREMENT, 4, ONE),
        "-": lambda air: air.change_value(DECREMENT, 4, ONE),
    }
    for name, action in actions.items():
        card, air = sector_1(key, bits)
        assert allowed(card, action, air) == (name in (a if key == "A" else b)), name


@pytest.mark.parametrize("key", "AB")
@pytest.mark.parametrize(
    ("own", "keys_by", "bits_by"),
    [
        ("000", "A", ""),
        ("001", "A", "A"),
        ("010", "", ""),
        ("011", "B", "B"),
        ("100", "B", ""),
        ("101", "", "B"),
        ("110", "", ""),
        ("111", "", ""),
    ],
)
def test_a_trailer_keeps_the_parts_that_the_key_may_not_write(sector_1, key, own, keys_by, bits_by):
    card, air = sector_1(key, "000", own)
    assert allowed(card, air.write, 7, trailer("010", own, FF, FF)) == (key in keys_by + bits_by)
    keys = (FF, FF) if key == keys_by else (KEY_A, KEY_B)
    assert card.memory[112:128] == trailer("010" if key == bits_by else "000", own, *keys)


def test_keys_read_back_as_zeros(sector_1):
    assert sector_1("B", "000")[1].read(7) == trailer("000", "011", bytes(6), bytes(6))


@pytest.mark.parametrize("own", ["000", "001", "010"])
@pytest.mark.parametrize("block", [4, 7])
def test_a_readable_key_b_opens_nothing(sector_1, own, block):
    assert sector_1("A", "000", own)[1].read(7)[10:] == KEY_B
    card, air = sector_1("B", "000", own)
    assert not allowed(card, air.read, block)


def test_contradictory_access_bits_brick_the_sector(sector_1):
    card, air = sector_1("B", "000")
    air.write(7, FF + bytes(4) + FF)
    assert not allowed(card, air.read, 4)
    air.activate(wake=False)
    assert not allowed(card, air.authenticate, AUTH_A, 4, FF)


def test_refusals(selected):
    for action in (
        lambda air: air.write(0, bytes(16)),
        lambda air: air.read(4),
        lambda air: air.authenticate(AUTH_A, 4, KEY_A),
        lambda air: air.authenticate(AUTH_A, 20, FF),
        lambda air: air.change_value(INCREMENT, 1, ONE),
        lambda air: air.transfer(1),
        lambda air: (air.restore(2), air.transfer(3)),
        lambda air: (air.restore(2), air.transfer(0)),
        lambda air: air.change_value(INCREMENT, 2, bytes.fromhex("FFFFFF7F")),
    ):
        card, air = selected("classicmini")
        card.memory[32:48] = HUNDRED
        air.authenticate(AUTH_A, 0, FF)
        assert not allowed(card, action, air)


def test_a_value_changes_only_at_transfer_and_keeps_its_address(sector_1):
    card, air = sector_1("A", "000")
    air.transceive(bytes([DECREMENT, 4, 101, 0, 0, 0]))
    assert (air.read(4), card.writes) == (HUNDRED, 0)
    air.transfer(4)
    assert (air.read(4), card.writes) == (bytes.fromhex("FFFFFFFF00000000FFFFFFFF2AD52AD5"), 1)


def test_a_large_sector_has_groups_of_five_blocks(selected):
    card, air = selected("classic4k", bytes.fromhex("04112233445566"))
    card.memory[-16:] = trailer("000 111 000", "011")
    denied = []
    for block in range(240, 256):
        air.authenticate(AUTH_A, block, KEY_A)
        assert card.authenticated == 39
        if not allowed(card, air.read, block):
            denied.append(block)
            air.activate(wake=False)
    assert denied == [245, 246, 247, 248, 249]


def test_a_2k_says_what_a_1k_does_and_has_32_sectors(selected):
    card, air = selected("classic2k")
    assert (card.atqa, card.sak) == (0x0004, 0x08)
    air.authenticate(AUTH_A, 126, FF)
    assert air.read(126) == bytes(16)
    assert not allowed(card, air.authenticate, AUTH_A, 128, FF)


@pytest.mark.parametrize(
    ("command", "value"), [("C0 04 01000000", 99), ("C1 04 01000000", 101), ("C2 04", 100)]
)
def test_the_register_goes_to_any_block_of_the_sector(sector_1, command, value):
    card, air = sector_1("A", "000")
    air.transceive(bytes.fromhex(command))
    air.transfer(6)
    assert (air.read(4), air.read_value_block(6)[0]) == (HUNDRED, value)
    air.transceive(bytes.fromhex(command))
    assert not allowed(card, air.transfer, 8)


def test_the_register_does_not_outlast_its_authentication(sector_1):
    card, air = sector_1("A", "000")
    air.restore(4)
    air.authenticate(AUTH_A, 4, KEY_A)
    assert not allowed(card, air.transfer, 5)
