import pytest

from tests.e2e.stack import Stack


@pytest.fixture
def stack():
    with Stack() as stack:
        yield stack
