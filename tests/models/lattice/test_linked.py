import math

import numpy as np
import pytest
import torch
from scipy.special import expit, logit, ndtri

from gpovs import Lattice
from gpovs.models.lattice.linked import DOUBT, LinkedGPs
from gpovs.models.responses import Measured

LINE = Lattice({"x": (0, 19)})
POINTS = LINE.points()


def fitted(x, rows, bounds, streams=None, space=LINE):
    X = torch.tensor(x, dtype=torch.float64).reshape(len(x), -1)
    streams = -torch.ones(len(x)).double() if streams is None else torch.tensor(streams).double()
    prior = LinkedGPs(space, torch.tensor(bounds, dtype=torch.float64))
    return prior.update(Measured(X, streams, torch.tensor(np.array(rows), dtype=torch.float64)))


def test_without_a_link_it_is_the_dense_posterior_with_shared_streams():
    rng = np.random.default_rng(0)
    x, streams = rng.permutation(20)[:12], np.arange(12) % 4
    y = np.sin(x / 4) + rng.normal(0, 0.2, 4)[streams] + rng.normal(0, 0.05, 12)
    model = fitted(x, [y], [0.0], streams)
    batch = model._batches[0].scale
    values = {name: each.detach().numpy()[0] for name, each in batch.prior.named_parameters()}
    u, centre, spread = np.arange(20) / 19 - 0.5, batch.centre.item(), batch.spread.item()
    bent = np.expm1(values["bends"] * (u + 0.5)) / np.expm1(values["bends"]) - 0.5
    r = math.sqrt(5) * abs(bent[:, None] - bent) / np.exp(values["log_lengths"])
    prior = np.exp(values["log_amplitude"]) * (1 + r + r**2 / 3) * np.exp(-r)
    prior += np.exp(values["log_plane"]) * (1 + 6 * np.outer(bent, bent))
    deviations = np.sqrt(np.exp(values["log_noise"] + values["noise_trend"] * u) + 1e-9)
    shift, bend, _ = (odds := np.exp([*values["stream_odds"], 0])) / odds.sum()
    related = 0.98 * (shift + bend * np.exp(-abs(u[:, None] - u) / 0.2))
    # The last row stands for one more replication: at an untried point, on stream 1.
    new = min(set(range(20)) - set(x))
    both, on = np.append(x, new), np.append(streams, 1)
    errors = np.where(np.eye(13), 1, related[np.ix_(both, both)] * (on[:, None] == on))
    total = prior[np.ix_(both, both)] + errors * np.outer(deviations[both], deviations[both])
    solved = np.linalg.solve(total[:12, :12], prior[x])

    mean, covariance, _ = model.joint(POINTS)
    assert mean[0].numpy() == pytest.approx(centre + solved.T @ (y - centre), abs=1e-8)
    expected = spread**2 * (prior - prior[:, x] @ solved)
    assert covariance[0].numpy() == pytest.approx(expected, abs=1e-8)
    assert model.marginals(POINTS)[1][0].numpy() == pytest.approx(expected.diagonal(), abs=1e-8)
    with_means, variance = model.on_stream(POINTS, POINTS[[new]], 1)
    expected = spread**2 * (prior[new] - total[12, :12] @ solved)
    assert with_means[0].numpy() == pytest.approx(expected, abs=1e-8)
    left = total[12, 12] - total[12, :12] @ np.linalg.solve(total[:12, :12], total[12, :12])
    assert variance.item() == pytest.approx(spread**2 * left)


def test_it_estimates_the_mean_of_a_skewed_output_and_not_its_median():
    rng, x = np.random.default_rng(0), np.arange(2000) % 20
    means = np.exp(3 - np.arange(20) / 4)
    model = fitted(x, [rng.exponential(means[x])], [1.0])
    mean, low, high = model.estimates(POINTS, 0.999)[:, 0].numpy()
    assert ((low < means) & (means < high)).all()
    # One point's own 100 replications would have an error of 10%, and the median is 31% lower.
    assert np.abs(mean / means - 1).mean() < 0.08


@pytest.mark.parametrize("shift", [0.0, -0.3])
def test_a_rates_interval_is_the_binomials_whatever_its_two_values(shift):
    ones, count = 30, 200
    model = fitted([5] * count, [shift + (np.arange(count) < ones)], [shift + 0.2])
    mean, low, high = model.estimates(POINTS[[5]], 0.95).ravel().numpy() - shift
    reach = 1.96 * math.sqrt(DOUBT / (count * 0.15 * 0.85))
    assert [mean, low, high] == pytest.approx(
        expit(logit(0.15) + np.array([0, -reach, reach])), abs=0.003
    )


def test_an_average_that_passes_does_not_pass_the_far_ends():
    x = np.arange(200) % 4 + 8
    # Each point's own mean is 2.1 standard errors above the bound.
    model = fitted(x, [0.3 + ndtri((np.arange(200) // 4 + 0.5) / 50)], [0.0])
    scores = model.scores(POINTS, torch.ones(1))[0]
    assert scores[8:12].min() > 1.28 > scores[[0, 19]].max()


def test_a_run_of_successes_never_proves_a_rate_of_one():
    x = np.arange(400) % 20
    scores = fitted(x, [x > 9], [1.0]).scores(POINTS, torch.ones(1))[0]
    assert scores[3] < scores[16] < 0


def test_a_scale_is_given_up_when_an_outcome_leaves_it():
    x = np.arange(40) % 20
    model = fitted(x, [np.random.default_rng(0).uniform(0.1, 0.9, 40)], [0.5])
    later = model.update(Measured(POINTS[:1], -torch.ones(1), torch.tensor([[-50.0]]).double()))
    assert later.estimates(POINTS[:1], 0.95)[0].item() < 0 < model.estimates(POINTS, 0.95)[0].min()


def test_outputs_in_a_batch_keep_their_own_scales_and_units():
    rng, x = np.random.default_rng(0), np.arange(60) % 20
    sizes = 10.0 ** np.arange(-6, 8)
    rows = sizes[:, None] * rng.normal(x - 5, 0.3, (14, 60))
    mean = fitted(x, rows, [math.nan] * 14).estimates(POINTS, 0.95)[0].numpy()
    assert np.abs(mean / sizes[:, None] - (np.arange(20) - 5)).max() < 4 * 0.3 / 3**0.5
