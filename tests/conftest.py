import gc
import os

import pytest
import torch
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.shared_fits import remembering

pytest.register_assert_rewrite("tests.models.conformance")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# The suite runs one process a core.
torch.set_num_threads(1)


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


def pytest_collection_finish():
    # Both processes would otherwise spin BLAS threads, and search torch's objects for garbage.
    threadpool_limits(1)
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def shared_fits(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    # Under xdist, each worker's folder lies in that of the whole run.
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "fits"
    folder.mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpovs.models.lattice.fitting.minimize", remembering(folder))
        yield
