import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import gpovs
from gpovs.errors import InputError
from gpovs.models import LatticeGP
from gpovs.solve.lattice.fit_summary import summarize_fit


def bowl(rows, size=9):
    rng = np.random.default_rng(1)
    s, S = rng.integers(0, size, (2, rows))
    cost = 1000 + 10 * (s - 3) ** 2 + 10 * (S - 5) ** 2 + rng.normal(0, 2, rows)
    return pd.DataFrame({"s": s, "S": S, "cost": cost})


@pytest.fixture(scope="module")
def model():
    return gpovs.fit(bowl(90), inputs=["s", "S"], output="cost")


@pytest.fixture(scope="module")
def summary(model):
    return summarize_fit(model, direction="minimize", next_points=3)


def test_the_fit_finds_the_true_minimum_and_noise(summary):
    low, high = summary.best["interval"]
    assert summary.best["x"] == {"s": 3, "S": 5}
    assert low < 1000 < high < low + 10
    assert summary.hyperparameters["noise_sd"] == pytest.approx(2, rel=0.25)
    assert len(summary.next_points) == 3


def test_the_printed_alpha_form_gives_the_printed_likelihood(summary):
    table, values = bowl(90), summary.hyperparameters
    exponent = sum(
        alpha * np.abs(np.subtract.outer(*[table[name].to_numpy()] * 2)) ** values["power"]
        for name, alpha in values["alpha"].items()
    )
    covariance = values["alpha0"] * np.exp(-exponent) + values["noise_sd"] ** 2 * np.eye(90)
    expected = multivariate_normal([values["mean"]] * 90, covariance).logpdf(table["cost"])
    assert summary.kernels[-1]["log_likelihood"] == pytest.approx(expected)


def test_a_smooth_surface_prefers_the_smooth_kernel(summary):
    likelihoods = {each["power"]: each["log_likelihood"] for each in summary.kernels}
    assert likelihoods[1] < likelihoods[1.5] < likelihoods[2]


def test_maximizing_finds_the_far_corner(model):
    found = summarize_fit(model, direction="maximize", next_points=0, compare=False)
    assert found.best["x"] == {"s": 8, "S": 0}


def test_means_with_counts_and_spreads_fit_as_their_replications_do(model):
    means = bowl(90).groupby(["s", "S"])["cost"].agg(cost="mean", runs="size", dev="std")
    pooled = gpovs.fit(means.reset_index(), output="cost", count="runs", spread="dev")
    assert pooled.log_likelihood().item() == pytest.approx(model.log_likelihood().item(), abs=0.05)


def test_scouting_a_sample_fits_as_well_as_the_full_search():
    table = bowl(260, size=30)
    scouted = gpovs.fit(table, output="cost", power=2)
    assert len(scouted.observations) > 200
    full = LatticeGP(table[["s", "S"]], table[["cost"]], space=scouted.space, power=2).fit()
    assert scouted.log_likelihood().item() > full.log_likelihood().item() - 0.5


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (bowl(20).assign(wait=np.linspace(0, 1, 20)), {}, "whether 'wait'.*inputs="),
        (bowl(20).assign(k=2), {"count": "k"}, "both a count and a standard deviation"),
        (bowl(20), {"inputs": ["s", "cost"]}, "'cost' is asked for twice"),
        (bowl(3000, size=1000), {}, "the limit is 2,449"),
        (bowl(5, size=1), {}, "at least two points"),
        (bowl(0), {}, "no rows"),
    ],
)
def test_a_table_that_cannot_be_fitted_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        gpovs.fit(table, output="cost", **options)
