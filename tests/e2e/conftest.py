import pytest

from tests.e2e.stack import Stack


@pytest.fixture(params=["vpcd", "driver"])
def stack(request):
    with Stack(request.param) as stack:
        yield stack


@pytest.fixture
def driver_stack():
    with Stack("driver") as stack:
        yield stack
