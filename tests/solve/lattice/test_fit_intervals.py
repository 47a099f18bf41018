import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit
from scipy.stats import multivariate_normal

import gpovs
from gpovs.models import LatticeGP

SPACE = gpovs.Lattice({"a": (0, 29)})
RNG = np.random.default_rng(0)
A = np.arange(30).repeat(2)
WAVE = 500 + 10 * np.sin(A / 2) + RNG.normal(0, 1.5, 30)[A] + RNG.normal(0, 1, 60)


def summary_of(model, **options):
    return gpovs.summarize_fit(model, direction="minimize", next_points=0, compare=False, **options)


def wave(**options):
    return LatticeGP(A[:, None], WAVE[:, None], space=SPACE, **options)


@pytest.fixture(scope="module")
def summary():
    return summary_of(wave().fit())


def plain_profile(name, value):
    """The restricted log likelihood with doubled priors, at its best with one quantity held."""
    level, variance = WAVE.mean(), WAVE.var()
    # The mean, log α₀, log noise, logit(p − 1) and log lengthscale.
    centres = np.array([level, np.log(variance), np.log(variance) - 3, 2, np.log(29 / 3)])
    deviations = 2 * np.array([10 * variance**0.5, 2, 2.5, 2, 1])
    own = ["mean", "signal_sd", "noise_sd", "power", "lengthscale", "alpha"].index(name)

    def loss(others):
        z = np.insert(others, min(own, 4), 0.0)
        if name == "alpha":
            z[4] = -np.log(value) / (1 + expit(z[3]))
        elif name == "power":
            z[3] = logit(value - 1)
        else:
            z[own] = value if name == "mean" else np.log(value) * (1 if own == 4 else 2)
        exponent = (abs(A[:, None] - A) / np.exp(z[4])) ** (1 + expit(z[3]))
        covariance = np.exp(z[1] - exponent) + np.exp(z[2]) * np.eye(60)
        restriction = np.log(np.linalg.inv(covariance).sum()) / 2
        prior = np.delete(((z - centres) / deviations) ** 2, min(own, 4)).sum() / 2
        return restriction + prior - multivariate_normal([z[0]] * 60, covariance).logpdf(WAVE)

    start = np.delete([500, 4.0, 0.0, 1.5, 1.2], min(own, 4))
    return -minimize(loss, start, method="BFGS", options={"gtol": 1e-2}).fun


@pytest.mark.parametrize("name", ["mean", "signal_sd", "noise_sd", "power", "lengthscale", "alpha"])
def test_a_plain_profile_likelihood_has_fallen_by_1_92_at_each_end(summary, name):
    estimate, ends = (each[name] for each in (summary.hyperparameters, summary.intervals))
    estimate, ends = (estimate["a"], ends["a"]) if isinstance(ends, dict) else (estimate, ends)
    assert ends[0] < estimate < ends[1]
    falls = [plain_profile(name, estimate) - plain_profile(name, end) for end in ends]
    for end, fall in zip(ends, falls, strict=True):
        # These data allow p = 2, so that end is open.
        assert fall < 1.92 if (name, end) == ("power", 2) else fall == pytest.approx(1.92, abs=0.1)


def test_intervals_have_the_hyperparameters_keys_and_leave_the_model_as_it_was(summary):
    model = wave().fit()
    before = model.log_likelihood().item()
    assert summary_of(model) == summary
    assert model.log_likelihood().item() == before
    assert summary.intervals.keys() == summary.hyperparameters.keys()
    assert summary.intervals["alpha0"] == pytest.approx(np.square(summary.intervals["signal_sd"]))
    low, high = summary.intervals["lengthscale"]["a"]
    assert f"({low:.3g} to {high:.3g})" in str(summary)
    assert "approximate 95% intervals" in str(summary)
    assert summary_of(model, intervals=False).intervals is None


def test_an_input_without_effect_has_no_upper_limit_and_p_may_reach_2():
    idle = RNG.integers(0, 9, 60)
    table = pd.DataFrame({"a": A, "idle": idle, "value": np.sin(A / 3) + RNG.normal(0, 0.1, 60)})
    found = summary_of(gpovs.fit(table))
    assert found.intervals["lengthscale"]["idle"][1] == math.inf
    assert found.intervals["alpha"]["idle"][0] == 0
    assert found.intervals["lengthscale"]["a"][1] < 29
    assert found.intervals["power"][1] == 2
    assert "'idle' may have no effect" in str(found)


def test_pure_noise_determines_nothing_about_the_surface():
    # Every point has the same sample mean.
    found = summary_of(gpovs.fit(pd.DataFrame({"a": A, "value": [-1.0, 1.0] * 30})))
    assert found.intervals["signal_sd"][0] == 0
    assert found.intervals["lengthscale"]["a"] == [0, math.inf]
    assert found.intervals["power"] == [1, 2]
    assert "do not determine the lengthscale of 'a'" in str(found)


def test_what_was_not_fitted_is_called_fixed():
    found = summary_of(wave(power=1.5, noise=1.0).fit())
    assert found.intervals["power"] is found.intervals["noise_sd"] is None
    assert str(found).count("(fixed)") == 2
    lengths, alphas = (found.intervals[key]["a"] for key in ("lengthscale", "alpha"))
    assert alphas == pytest.approx(np.power(lengths[::-1], -1.5), rel=0.02)

    model = wave()
    model.covar_module.lengthscale = 4.0
    model.covar_module.raw_lengthscale.requires_grad_(False)
    found = summary_of(model.fit()).intervals
    assert found["lengthscale"]["a"] is None
    assert found["alpha"]["a"] == pytest.approx([4.0**-p for p in found["power"][::-1]])


@pytest.mark.parametrize(
    "options",
    [
        {"warp_inputs": True, "noise": "varying"},
        {"kernel": "additive", "link": "auto", "power": 1.5},
        {"priors": False, "basis": lambda X: X},
    ],
    ids=lambda options: next(iter(options)),
)
def test_other_models_have_intervals_about_their_estimates(options):
    found = summary_of(wave(**options).fit(restarts=0))
    assert ("warp" in found.intervals) == ("warp_inputs" in options)
    for name, ends in found.intervals.items():
        value = found.hyperparameters[name]
        value, ends = (value["a"], ends["a"]) if isinstance(value, dict) else (value, ends)
        # The additive kernel has a level of its own, so its mean is not fitted.
        fixed = "kernel" in options and name in ("mean", "power")
        assert ends is None if fixed else ends[0] < value < ends[1]
    low, high = found.intervals["noise_sd"]
    assert high < 4 * low


def test_no_intervals_are_given_where_rounding_hides_the_likelihood():
    table = pd.DataFrame(list(gpovs.Lattice({"a": (0, 6), "b": (0, 6)})))
    found = summary_of(gpovs.fit(table.eval("value = (a - 3)**2 + (b - 5)**2")))
    assert found.intervals is None
    assert "rounding errors" in str(found)


def test_on_very_many_axes_intervals_must_be_asked_for():
    space = gpovs.Lattice({f"x{i}": (0, 3) for i in range(11)})
    X = RNG.integers(0, 4, (12, 11))
    model = LatticeGP(X, X.sum(axis=1, keepdims=True), space=space, kernel="additive")
    found = summary_of(model.fit(restarts=0, tolerance=0.1))
    assert found.intervals is None
    assert "intervals=True" in str(found)
