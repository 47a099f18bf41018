"""Expected figures come from an independent simulation at P* = 0.9, σ = 10 and δ = 1."""

import numpy as np
import pytest

import gpovs
from gpovs.models import IndependentNormal, Slippage
from gpovs.numerics.selection.constants import rinott_constant
from gpovs.policies import BIZ, KN, MCIZ, Bechhofer, ContinuousMCIZ, Rinott, ScreenedMCIZ
from tests.effort import sized

AIM = {"delta": 1, "confidence": 0.9}
PROCEDURES = {
    "bechhofer": lambda k: Bechhofer(**AIM),
    "mciz_d": lambda k: MCIZ(**AIM),
    "kn_known": lambda k: KN(**AIM),
    "biz": lambda k: BIZ(**AIM),
    "mciz_screen": lambda k: ScreenedMCIZ(**AIM),
    "kn_n0_20": lambda k: (KN(**AIM), IndependentNormal(k)),
}
RUNS = 800
SLIPPAGE, MONOTONE = [0] * 9 + [1], list(range(1, 11))


def measure(policy, means, variance=100, runs=RUNS, **options):
    return gpovs.evaluate({"": policy}, means, variance=variance, runs=runs, **options).iloc[0]


@pytest.mark.parametrize(
    ("name", "means", "pcs", "total", "total_se"),
    [
        ("bechhofer", SLIPPAGE, 0.90005, 8900, 0),
        ("mciz_d", SLIPPAGE, 0.90435, 5754.58, 14.41),
        ("kn_known", SLIPPAGE, 0.9323, 5085.34, 5.913),
        ("biz", SLIPPAGE, 0.90165, 3768.85, 7.062),
        ("mciz_screen", SLIPPAGE, 0.9068, 6060.47, 15.57),
        ("kn_n0_20", SLIPPAGE, 0.9295, 5916.45, 7.677),
        ("biz", MONOTONE, 0.983325, 1495.79, 2.852),
        ("mciz_screen", MONOTONE, 0.94, 1988.56, 6.023),
        ("kn_n0_20", [0, 1], 0.90318, 429.68, 0.8503),
    ],
)
def test_a_procedure_reproduces_the_independent_run(name, means, pcs, total, total_se):
    # The mean of the samples shows a wrong threshold from far fewer runs than the rate does.
    found = measure(PROCEDURES[name](len(means)), means, runs=(runs := sized(200, 3000)))
    assert found.pcs == pytest.approx(pcs, abs=4 * (pcs * (1 - pcs) / runs) ** 0.5)
    assert found.samples == pytest.approx(total, abs=4 * np.hypot(found.samples_se, total_se))


def test_mciz_in_continuous_time_meets_its_target_exactly():
    # For k = 2 it is Wald's test with no overshoot: 2·(σ²/δ²)·2·(2P* − 1)·logit(P*) = 351.556.
    found = measure(ContinuousMCIZ(**AIM), [0, 1], runs=20_000)
    assert found.pcs == pytest.approx(0.9, abs=4 * found.pcs_se)
    assert found.samples == pytest.approx(351.556, abs=4 * found.samples_se)


@pytest.mark.parametrize(
    "policy",
    [
        BIZ(**AIM),
        BIZ(**AIM, step=7),
        KN(**AIM, step=7),
        (Rinott(**AIM, first_stage=10), IndependentNormal(4)),
        (KN(**AIM, first_stage=5), IndependentNormal(4)),
    ],
)
def test_the_guarantee_holds_with_unequal_variances_and_when_minimizing(policy):
    found = measure(policy, [0, 0, -1, 0], variance=[9, 18, 36, 9], direction="minimize")
    assert found.pcs >= 0.9 - 3 * (0.09 / RUNS) ** 0.5


def test_biz_with_estimated_variances_comes_close():
    found = measure((BIZ(**AIM), Slippage(4, delta=1)), [0, 0, 1, 0], variance=[20, 31, 47, 9])
    assert found.pcs >= 0.87 - 3 * found.pcs_se


def plain_kn(draws, n0, delta, confidence):
    """Kim and Nelson (2001), step by step, on a `rounds x k` table."""
    k = draws.shape[1]
    h2 = (n0 - 1) * ((2 * (1 - confidence) / (k - 1)) ** (-2 / (n0 - 1)) - 1)
    s2 = (draws[:n0, :, None] - draws[:n0, None, :]).var(axis=0, ddof=1)
    alive, counts, r = list(range(k)), np.zeros(k, int), n0
    while len(alive) > 1:
        counts[alive], means = r, draws[:r].mean(axis=0)
        width = np.maximum(0, delta / (2 * r) * (h2 * s2 / delta**2 - r))
        alive = [i for i in alive if all(means[i] >= means[j] - width[i, j] for j in alive)]
        r += 1
    return alive[0], counts.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_kn_in_a_study_equals_the_published_steps_on_correlated_draws(seed):
    rng = np.random.default_rng(seed)
    draws = rng.normal(np.linspace(0, 1, 6), np.linspace(1, 3, 6), (3000, 6))
    draws += 5 * rng.normal(size=(3000, 1))
    columns = [iter(column) for column in draws.T]
    policy = KN(delta=0.5, confidence=0.9, first_stage=8)
    result = gpovs.select_best(
        lambda x, _: next(columns[x]), range(6), direction="maximize", policy=policy
    )
    counts = result.history.alternative.value_counts().sort_index().tolist()
    assert (result.best, counts) == plain_kn(draws, 8, 0.5, 0.9)


def test_rinott_sizes_its_second_stage_by_the_published_formula():
    deviations = [1, 3, 6]
    result = gpovs.select_best(
        lambda x, rng: rng.normal(0, deviations[x]),
        range(3),
        direction="maximize",
        policy=Rinott(**AIM),
        seed=0,
    )
    h = rinott_constant(3, 20, 0.9)
    for _, values in result.history.groupby("alternative").value:
        assert len(values) == max(20, np.ceil(h**2 * values[:20].var()))
