import pytest
from hypothesis import given
from hypothesis import strategies as st

from ifd.apdu import Command, is_well_formed, parse

headers = st.binary(min_size=4, max_size=4)


@given(headers, st.binary(max_size=255), st.none() | st.integers(0, 255))
def test_short_cases(header, data, le):
    apdu = header + (bytes([len(data)]) + data if data else b"")
    assert parse(apdu + (b"" if le is None else bytes([le]))) == Command(*header, data, le)


@given(headers, st.binary(max_size=400), st.none() | st.integers(0, 65535))
def test_extended_cases(header, data, le):
    body = (len(data).to_bytes(2) + data if data else b"") + (b"" if le is None else le.to_bytes(2))
    assert parse(header + (b"\0" + body if body else b"")) == Command(*header, data, le)


@pytest.mark.parametrize(
    "body", ["02 01", "01 01 00 00", "00 00", "00 00 00 00 00", "00 00 02 01", "00 00 01 01 00"]
)
def test_lengths_that_do_not_add_up(body):
    assert not is_well_formed(bytes.fromhex("00 A4 00 00" + body))
