import numpy as np
import pytest
import torch

from gpovs.models.lattice.parts import Pieces
from gpovs.policies.lattice.batch import Outcomes


def pieces(parts):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(2, parts, 4, 6))
    return Pieces(*map(torch.from_numpy, (rng.normal(size=4), *(roots @ roots.swapaxes(-1, -2)))))


def simulated_gain(given, seen, row):
    """By drawing the truth, and every part's replications at `seen` and `row`; and its error."""
    rng, rows, moves = np.random.default_rng(1), [*seen, row], 0
    for covariance, errors in zip(given.covariances.numpy(), given.errors.numpy(), strict=True):
        among = (covariance + errors)[np.ix_(rows, rows)]
        outcomes = rng.multivariate_normal(np.zeros(len(rows)), among, 200_000)
        moves += outcomes @ np.linalg.solve(among, covariance[rows])
        moves -= outcomes[:, :-1] @ np.linalg.solve(among[:-1, :-1], covariance[seen])
    gains = (given.mean.numpy() + moves).max(axis=1) - given.mean.max().item()
    return gains.mean(), gains.std() / len(gains) ** 0.5


@pytest.mark.parametrize("row", [2, 3])
def test_the_gain_after_others_on_the_stream_is_exact_for_one_part_and_a_floor_for_more(row):
    for parts, least in ((1, 1.0), (3, 0.4)):
        outcomes = Outcomes(pieces(parts))
        outcomes.expect(0)
        outcomes.expect(1)
        gain, error = simulated_gain(pieces(parts), [0, 1], row)
        assert least * gain - 4 * error < outcomes.log_gains()[row].exp() < gain + 4 * error
