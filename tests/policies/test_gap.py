import pytest
from scipy.stats import norm

from gpovs.models import CorrelatedNormal, IndependentNormal
from gpovs.policies.gap import gap_of
from tests.oracles import tensor


@pytest.mark.parametrize(
    ("model", "spread"),
    [
        (IndependentNormal(2, mean=[1, 0], variance=[4, 5], noise=1), 3.0),
        (CorrelatedNormal([1, 0], [[4, 2.5], [2.5, 5]], noise=1), 2.0),
    ],
)
def test_the_gaps_bound_is_the_quantile_of_the_rivals_lead(model, spread):
    points, z = tensor([[0], [1]]), -1 / spread
    gap = gap_of(model, points, points[:1])
    # From 2,000 draws, the quantile's standard error is 0.047 of the spread.
    assert gap.bound == pytest.approx(spread * (z + 1.645), abs=0.19 * spread)
    assert gap.mean == pytest.approx(spread * (z * norm.cdf(z) + norm.pdf(z)), abs=0.05 * spread)
