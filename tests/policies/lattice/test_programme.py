"""The programme's rows and plans, against the model that they are built from."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm

from gpovs import Array, Lattice, Study, constants
from gpovs.policies.lattice.item_forecast import ItemForecast
from gpovs.policies.lattice.limit_rows import limit_rows
from gpovs.policies.lattice.programme import Programme

ITEMS = 8
SPACE, CENTRE = Lattice({"s": Array(ITEMS, (0, 40))}), np.full(ITEMS, 20.0)


def belief(limit):
    """One level moves an item by much less than its estimate's standard error."""
    rng = np.random.default_rng(0)
    plans = rng.integers(0, 41, (16, ITEMS))
    data = pd.DataFrame([{"s": s, "wait": rng.normal((20 - s) / 10)} for s in plans])
    goal = {"objective": "sum(s)", "subject_to": limit, "depends_on": {"wait": "s"}}
    result = Study(SPACE, direction="minimize", data=data, seed=0, **goal).result()
    return result.view.setup.signed(result.belief)


@torch.no_grad()
def test_a_margin_on_a_sum_follows_its_standard_error_from_plan_to_plan():
    model, steps, rng = belief("sum(wait) <= 0"), SPACE.steps(CENTRE), np.random.default_rng(0)
    forecast = ItemForecast(model, model.gps[0], steps, rng)
    (limit,) = limit_rows(model, steps, {model.gps[0]: forecast}, rng)
    # An option moves one item, and the first moves nothing.
    plans = torch.tensor(CENTRE + forecast.options.moves.toarray().T)
    means, variances = (each[0].numpy() for each in model.responses.marginals(plans))
    plain, guarded = (limit.rows(safety, 0.0).effects.toarray()[0] for safety in (0.0, 1.0))
    deviations = variances**0.5
    np.testing.assert_allclose(plain, (means[0] - means) / deviations[0], atol=1e-6)
    growth = deviations / deviations[0] - 1
    assert growth.max() > 0.01
    # The row is the tangent of a square root, which is off by half the growth's square.
    assert (abs(plain - guarded - growth) <= growth**2 + 1e-9).all()


@torch.no_grad()
def test_a_possible_answer_bounds_the_risk_of_all_its_limits_together():
    model, safety = belief("wait <= 0"), constants.SAFETY_FACTORS[0]
    programme = Programme(SPACE, model, CENTRE + 8, np.random.default_rng(0))
    plans = torch.tensor(programme.with_safety(model.promise, [safety])[1:])
    # Eight limits that each had this margin would all hold with a chance of only 0.44.
    chances = norm.cdf(model.scores(plans)).prod(axis=0)
    assert norm.cdf(safety) - 0.02 < chances.max() < 0.97


@torch.no_grad()
def test_each_item_keeps_the_margin_that_was_asked_for():
    model = belief("wait <= 0")
    programme = Programme(SPACE, model, CENTRE, np.random.default_rng(0))
    least = model.scores(torch.tensor(programme.with_safety(model.promise, [1.0]))).amin(dim=0)
    assert 0.9 < least.max() < 1.5


def test_the_gap_bound_from_a_few_draws_holds_for_one_more_as_often_as_stated():
    rng, runs = np.random.default_rng(0), 1000
    draws = SimpleNamespace(
        _model=None,
        _objective=lambda model: None,
        _solve=lambda *_: SimpleNamespace(gain=rng.normal(10)),
    )
    chances = [norm.cdf(Programme.gap(draws, 1.0).bound - 10) for _ in range(runs)]
    assert np.mean(chances) == pytest.approx(0.95, abs=3 * np.std(chances) / runs**0.5)


@torch.no_grad()
def test_a_selection_bias_lowers_the_chance_of_meeting_each_limit():
    model, plans = belief("wait <= 0"), torch.tensor(CENTRE)[None]
    biased = model._replace(selection_bias=torch.full((ITEMS, 1), 0.5).double())
    expected = norm.cdf(model.scores(plans) - 0.5).prod()
    assert biased.chances(plans).item() == pytest.approx(expected)
