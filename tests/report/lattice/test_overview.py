import io

import pytest

from gpovs.report.lattice.overview import overview
from tests.report.lattices import SPACES, studied

pytestmark = pytest.mark.rough


@pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
def test_the_overview_draws_any_lattice(space):
    figure = overview(studied(space))
    figure.savefig(io.BytesIO(), dpi=30)
    titles = [ax.get_title().split()[0] for ax in figure.axes[:4]]
    assert titles == ["Estimated", "Value", "Simulated", "The"]
