import gc

import pytest
import scipy
import torch
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.effort import AUDIT, shortcuts, sized

pytest.register_assert_rewrite("tests.models.conformance")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=sized(60, 300)
)
settings.load_profile("seeded")

# The suite runs one process a core.
torch.set_num_threads(1)


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


def pytest_collection_modifyitems(config, items):
    if not AUDIT:
        config.hook.pytest_deselected(items=[x for x in items if x.get_closest_marker("audit")])
        items[:] = [each for each in items if not each.get_closest_marker("audit")]


def pytest_collection_finish():
    # Both processes would otherwise spin BLAS threads, and search torch's objects for garbage.
    threadpool_limits(1)
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A hook and not a fixture, so that it also covers the studies that a module's tests share."""
    if AUDIT or item.get_closest_marker("unabridged"):
        return (yield)
    # Later runs share these fits too, until `pytest --cache-clear`.
    fits = item.config.cache.mkdir(f"fits-scipy-{scipy.__version__}")
    rough, renders = item.get_closest_marker("rough"), item.nodeid.startswith("tests/report/")
    with shortcuts(fits, rough=bool(rough), renders=renders):
        return (yield)
