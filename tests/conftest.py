import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.rig", "tests.e2e.stack")

from tests.e2e.stack import Stack  # noqa: E402
from tests.rig import TerminalRig  # noqa: E402

# Where `./dev test` unpacks it, so that plain pytest finds it too.
os.environ.setdefault("IFDBRIDGE_VPCD", str(Path(__file__).parents[1] / ".venv/vpcd/libifdvpcd.so"))

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def make_rig():
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(TerminalRig(*args, **options))


@pytest.fixture(params=["vpcd", "driver"])
def stack(request):
    with Stack(request.param) as stack:
        yield stack


@pytest.fixture
def driver_stack():
    with Stack("driver") as stack:
        yield stack
