"""Pending replications, shared streams and parts, against drawing them."""

import numpy as np
import pytest
import torch
from scipy.stats import norm

from gpovs import Lattice
from gpovs.acquisition.best_mean import Envelope, ProjectedEnvelope
from gpovs.acquisition.by_part import first_order_by_part
from gpovs.acquisition.preposterior import Preposterior
from gpovs.models import LatticeGP
from gpovs.models.lattice.kriging import Kriging
from gpovs.observations import Replications
from tests.oracles import tensor

SPACE = Lattice({"a": (0, 7)})
POINTS = SPACE.points()
# Places and streams: four that were seen, two that are pending, and a candidate.
PLACES, STREAMS = [0, 3, 6, 7, 2, 5, 4], [0, 0, 1, -1, 0, 2, 2]


def setting(parts):
    """A GP, and for each part the covariance of θ at all 8 points and then the 7 outcomes."""
    shape, ones = (parts, 4) if parts > 1 else (4,), torch.ones(4).double()
    y = tensor(np.random.default_rng(0).normal(0, 0.3, shape))
    seen = Replications(POINTS[PLACES[:4]], ones, y, 0 * y, tensor(STREAMS[:4]), [None] * 4)
    model = LatticeGP(seen.rows(ones < 0), space=SPACE, common_random_numbers=True, power=2)
    model = model.condition(seen)
    lengths = np.array([2.0, 4.0, 1.0])[:parts]
    values = {"lengthscale": lengths.reshape(*shape[:-1], 1, 1), "noise": 0.5, "stream_reach": 0.0}
    model.set_hyperparameters(values | {"stream_odds": np.arcsinh([0.0, np.log(3)])})
    x, streams = np.r_[range(8), PLACES], np.r_[[-1] * 8, STREAMS]
    apart = abs(x[:, None] - x) / lengths[:, None, None]
    shared = (0.2 + 0.6 * np.exp(-apart)) * ((streams[:, None] == streams) & (streams >= 0))
    errors = np.where(np.eye(15), np.arange(15) >= 8, shared)
    return model, np.exp(-(apart**2)) + 0.5 * errors


def given(covariance, rows):
    across = covariance[..., rows]
    return covariance - across @ np.linalg.solve(across[..., rows, :], across.swapaxes(-1, -2))


def expecting(model):
    ahead = Preposterior(Kriging(model), POINTS, None, 1)
    return ahead.expecting(POINTS[PLACES[4:6]], tensor(STREAMS[4:6]))


@torch.no_grad()
@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("by_row", [True, False])
def test_slopes_after_pending_replications_on_streams_are_the_dense_ones(parts, by_row):
    model, covariance = setting(parts)
    after = given(covariance, list(range(8, 14)))
    slopes = expecting(model).slopes(torch.tensor([4]) if by_row else POINTS[[4]], tensor([2]))
    expected = after[:, 14, :8] / after[:, 14, [14]] ** 0.5
    np.testing.assert_allclose(slopes.reshape(parts, 8), expected, atol=1e-5)


@torch.no_grad()
@pytest.mark.parametrize(("parts", "least"), [(1, 1.0), (3, 0.4)])
def test_the_gain_is_exact_for_one_part_and_a_floor_for_more(parts, least):
    model, covariance = setting(parts)
    after, ahead = given(covariance, list(range(8, 14))), expecting(model)
    means = model.marginals(POINTS)[0].reshape(parts, 8).sum(dim=0).numpy()
    surprises = np.random.default_rng(1).normal(size=(200_000, parts))
    gains = (means + surprises @ (after[:, 14, :8] / after[:, 14, [14]] ** 0.5)).max(axis=1)
    gain, error = gains.mean() - means.max(), gains.std() / len(gains) ** 0.5
    rows = torch.arange(ahead.choices.mean.shape[-1])
    values = Envelope(ahead, 1.0) if parts == 1 else ProjectedEnvelope(ahead, 1.0, rows)
    assert (
        least * gain - 4 * error
        < values.at(torch.tensor([4]), tensor([2])).exp()
        < gain + 4 * error
    )


@torch.no_grad()
def test_replications_pending_at_one_point_each_count():
    model, covariance = setting(1)
    now = given(covariance, list(range(8, 12)))[0, :8, :8]
    after = now - np.outer(now[2], now[2]) / (now[2, 2] + 0.5 / 3)
    ahead = Preposterior(Kriging(model), POINTS, None, 1)
    ahead = ahead.expecting(POINTS[[2, 2, 2]], tensor([-1, -1, -1]))
    np.testing.assert_allclose(ahead.choices.variance, after.diagonal(), atol=1e-5)


@torch.no_grad()
def test_the_value_by_part_is_the_slope_of_each_parts_gain_between_tied_choices():
    model, covariance = setting(3)
    now, noise = given(covariance, list(range(8, 12)))[:, :8, :8], 1e4
    leads = now - now[:, [1]]
    variances = leads.diagonal(axis1=1, axis2=2) - leads[:, :, 1]
    removed = leads[:, :, 4] ** 2 / (now[:, 4, [4]] + noise)
    # The better of two tied choices is worth φ(0) times the deviation of their difference.
    expected = norm.pdf(0) * (variances**0.5 - (variances - removed) ** 0.5).mean(axis=1).sum()
    ahead = Preposterior(Kriging(model), POINTS, lambda X: noise + 0 * X[:, 0], 1)
    found = first_order_by_part(ahead, 1, torch.tensor([4]), tensor([-1]))
    assert found.item() == pytest.approx(expected, rel=1e-3)
