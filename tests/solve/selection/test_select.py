import io

import numpy as np
import pytest
from scipy.stats import norm

import gpovs
from gpovs import GpovsError, Study
from gpovs.models import BetaBernoulli, IndependentNormal
from gpovs.policies import KN, ContinuousMCIZ
from gpovs.report import plot_evaluation
from gpovs.solve.selection.select import GUARANTEED_POLICIES
from gpovs.study.setup.defaults import BUDGET_POLICIES
from tests.effort import sized

MEANS = {"a": 10.0, "b": 13.0, "c": 7.0}
BUDGET_NAMES = [name for name in BUDGET_POLICIES if name != "pde"]
EVERY_WAY = [
    *({"policy": name, "budget": sized(30, 60)} for name in BUDGET_NAMES),
    *({"policy": name, "budget": sized(30, 60), "variance": 4} for name in BUDGET_NAMES),
    *({"policy": name, "delta": 1, "variance": 4} for name in GUARANTEED_POLICIES),
    *({"policy": name, "delta": 1} for name in ("kn", "rinott", "biz")),
    {"cost": 0.001, "variance": 4},
]


def normal(x, rng):
    return rng.normal(MEANS[x], 2)


def select(simulate=normal, alternatives=tuple(MEANS), **options):
    return gpovs.select_best(
        simulate, alternatives, **{"direction": "maximize", "seed": 0, **options}
    )


@pytest.mark.parametrize("options", EVERY_WAY, ids=str)
class TestEveryPolicy:
    def test_finds_a_clear_best_in_either_direction(self, options):
        assert select(**options).best == "b"
        lowest = select(direction="minimize", **options)
        assert lowest.best == "c"
        assert lowest.interval[0] < lowest.mean < lowest.interval[1]
        assert lowest.interval[0] < lowest.sample_mean < lowest.interval[1]

    def test_ends_on_an_exact_tie_for_best(self, options):
        assert select(lambda x, rng: rng.normal(5 * (x != "c"), 2), **options).best in "ab"

    def test_ends_when_nothing_varies(self, options):
        assert select(lambda x, rng: 0.1 * (x != "a"), **options).best in "bc"

    def test_ends_with_a_stated_variance_of_zero(self, options):
        result = select(lambda x, rng: 0.1 * (x != "a"), **options | {"variance": 0})
        assert result.best in "bc"
        assert result.interval == (0.1, 0.1)

    def test_ends_on_outcomes_of_zero_and_one(self, options):
        scaled = {"delta": 0.2} if "delta" in options else {}
        scaled |= {"variance": 0.25} if "variance" in options else {}
        result = select(
            lambda x, rng: rng.random() < (0.9 if x == "b" else 0.2), **options | scaled
        )
        assert result.best == "b"

    def test_ends_with_a_single_alternative(self, options):
        assert select(alternatives=["c"], **options).best == "c"


@pytest.mark.parametrize(
    ("variance", "procedure"),
    [(4, "BIZ"), ([4, 8, 4], "BIZ"), ({"c": 4, "b": 5, "a": 4}, "KN"), (None, "KN")],
)
def test_the_default_is_the_cheapest_procedure_that_is_proved(variance, procedure):
    result = select(delta=1, confidence=0.9, variance=variance)
    assert result.guarantee.startswith(procedure)
    assert "0.9" in result.guarantee
    assert "normal" in str(result)


def test_no_guarantee_is_claimed_with_estimated_variances_under_biz():
    result = select(delta=1, policy="biz")
    assert result.guarantee is None
    assert "No guarantee holds" in str(result)


def test_a_budget_voids_the_guarantee_only_if_it_cuts_the_run_short():
    needed = select(delta=0.3).replications
    assert select(delta=0.3, budget=needed).guarantee
    for budget in (2, needed - 1):
        cut = select(delta=0.3, budget=budget)
        assert (cut.guarantee, cut.replications) == (None, budget)
        assert "No guarantee holds" in str(cut)


def test_common_random_numbers_share_each_rounds_stream_and_save_replications():
    def simulate(x, rng):
        return rng.normal(MEANS[x], 20) + 0.1 * rng.normal(size=3)["abc".index(x)]

    shared = select(simulate, delta=1, common_random_numbers=True, variance=400)
    noise = shared.history.value - shared.history.alternative.map(MEANS)
    assert np.ptp(noise.to_numpy().reshape(20, 3), axis=1).max() < 1
    assert noise.std() > 10
    assert shared.best == "b"


@pytest.mark.parametrize("named", [False, True])
def test_a_vectorized_simulator_gets_many_replications_a_call(named):
    sizes = []

    def simulate(x, rng, size):
        sizes.append(size)
        values = rng.normal(MEANS[x], 100, size)
        return {"gain": values, "other": values > 0} if named else values

    result = select(
        simulate, delta=2, variance=1e4, vectorized=True, output="gain" if named else None
    )
    assert sum(sizes) == result.replications > 20 * len(sizes)
    assert result.history.iloc[:, 1].is_unique
    assert result.guarantee


def test_a_large_budget_takes_few_decisions():
    calls = []

    def simulate(x, rng, size):
        calls.append(size)
        return rng.normal(MEANS[x], 100, size)

    budget = sized(10_000, 100_000)
    assert select(simulate, budget=budget, vectorized=True).replications == budget
    assert len(calls) < sized(1000, 1500)


def test_ask_hands_out_one_round_at_a_time_and_nothing_once_finished():
    study = Study(list(MEANS), direction="maximize", policy=KN(delta=1, confidence=0.9), seed=0)
    while jobs := study.ask(100):
        # The first stage's 20 rounds come together.
        assert len(jobs) == 60 if jobs[0].id == 0 else len(jobs) <= 3
        assert study.ask() == []
        for job in jobs:
            study.tell(job, normal(job.x, job.rng))
    assert study.history.equals(select(delta=1, confidence=0.9).history)
    assert study.result().guarantee


@pytest.mark.parametrize("policy", [name for name in BUDGET_NAMES if name != "ll"])
def test_a_budget_policy_fills_any_ask_before_and_after_results(policy):
    study = Study(list(MEANS), direction="maximize", policy=policy, seed=0)
    for _ in range(2):
        jobs = study.ask(25)
        assert len(jobs) == 25
        for job in jobs:
            study.tell(job, normal(job.x, job.rng))


def test_alternatives_may_be_any_objects():
    plans = [{"servers": 1}, {"servers": 2}, None, (1, 2)]
    result = select(lambda x, rng: rng.normal(5 * (x == plans[1])), plans, budget=30)
    assert result.best == plans[1]
    assert result.ranking.alternative[0] == plans[1]
    assert result.ranking.sample_count.sum() == 30


def test_a_budget_too_small_to_try_everything_chooses_among_those_tried():
    result = select(lambda x, rng: rng.normal(-100), range(10), budget=3)
    assert result.sample_count == 1
    assert "too few" in str(result)


@pytest.mark.audit
def test_the_stated_chance_of_being_best_is_calibrated():
    prior, chances, right = IndependentNormal(3, variance=4, noise=9), [], []
    for seed in range(200):
        means = np.random.default_rng(seed).normal(0, 2, 3)
        result = select(
            lambda x, rng, means=means: rng.normal(means[x], 3),
            range(3),
            budget=6,
            policy="equal",
            model=prior,
            seed=seed,
        )
        chances.append(float(result.notes[-1].split()[-1].rstrip(".")))
        right.append(result.best == means.argmax())
    chances, right = np.array(chances), np.array(right)
    # No constant is right both where the lead is clear and where it is not.
    for part in (chances < 0.55, chances > 0.75):
        assert part.sum() > 30
        error = np.sqrt((chances * (1 - chances))[part].sum()) / part.sum()
        assert right[part].mean() == pytest.approx(chances[part].mean(), abs=3.5 * error)


def test_the_stated_chance_for_two_is_the_normals():
    prior = IndependentNormal(2, mean=[0, 3], variance=[9, 16], noise=1)
    result = Study([0, 1], direction="maximize", model=prior).result()
    assert result.notes[-1].endswith(f"probability {norm.cdf(3 / 5):.2f}.")


def test_a_bernoulli_model_minimizes_and_refuses_other_outcomes():
    options = {"budget": 60, "model": BetaBernoulli(3), "direction": "minimize"}
    result = select(lambda x, rng: rng.random() < (0.1 if x == "c" else 0.8), **options)
    assert result.best == "c"
    assert 0 < result.interval[0] < result.mean < result.interval[1] < 0.6
    with pytest.raises(GpovsError, match="0 or 1"):
        select(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alternatives": ["a", "b", "a"], "budget": 9}, "'a' more than once"),
        ({"alternatives": [{"n": 1}, {"n": 1}], "budget": 9}, "more than once"),
        ({"alternatives": [], "budget": 9}, "no alternatives"),
        ({"alternatives": "abc", "budget": 9}, "must be a list"),
        ({}, "when to stop"),
        ({"delta": 0}, "delta must be .* above 0"),
        ({"delta": 1, "confidence": 1}, "confidence must be .* below 1"),
        ({"delta": 1, "confidence": 95}, "confidence must be .* below 1"),
        ({"delta": 1, "confidence": 0.3}, "between 0.333 and 1"),
        ({"confidence": 0.9}, "needs delta"),
        ({"delta": 1, "policy": "kg"}, "takes no"),
        ({"delta": 1, "policy": "mciz"}, "one known variance"),
        ({"delta": 1, "policy": "biz", "common_random_numbers": True}, "takes no common"),
        ({"delta": 1, "variance": -1}, "negative"),
        ({"delta": 1, "variance": [1, 2]}, "2 entries for 3"),
        ({"delta": 1, "variance": {"a": 1}}, "no entry for 'b'"),
        ({"delta": 1, "model": BetaBernoulli(3)}, "cannot read"),
        ({"budget": 9, "model": BetaBernoulli(2)}, "2 alternatives"),
        ({"policy": ContinuousMCIZ(delta=1, confidence=0.9), "variance": 1}, "evaluate"),
    ],
)
def test_bad_input_is_refused_before_anything_is_simulated(options, message):
    with pytest.raises(GpovsError, match=message):
        select(lambda x, rng: pytest.fail("simulated"), **options)


def test_evaluate_gives_every_policy_the_same_problems():
    prior = IndependentNormal(5, variance=4, noise=9)
    table = gpovs.evaluate(["kg", "random"], prior, budget=[5, 20], runs=200)
    assert table[["policy", "budget"]].values.tolist() == [
        ["kg", 5],
        ["kg", 20],
        ["random", 5],
        ["random", 20],
    ]
    assert np.ptp(table.reward + table.opportunity_cost) < 1e-12
    for rows in (table, table[table.budget == 5]):
        figure = plot_evaluation(rows)
        figure.savefig(io.BytesIO(), dpi=30)
        assert len(figure.axes) == 4


def test_evaluate_refuses_a_flat_prior():
    with pytest.raises(GpovsError, match="flat prior"):
        gpovs.evaluate(["kg"], IndependentNormal(3, noise=1), budget=5)


def test_confirm_judges_the_leaders_on_streams_that_did_not_choose_them():
    first = select(delta=1, common_random_numbers=True)
    again = gpovs.confirm(normal, first, delta=1)
    assert not again.history.value.isin(first.history.value).any()
