"""Guarantees on outputs that are not normal."""

import numpy as np
import pytest

import gpovs
from gpovs import GpovsError, SimulatorError, Study
from gpovs.numerics.selection.betting import log_wealth
from gpovs.policies import KN, Betting
from gpovs.policies.selection.duels import standing
from tests.effort import sized

SEEDS = range(sized(10, 100))


def select(simulate, k=2, **options):
    return gpovs.select_best(simulate, range(k), **{"direction": "maximize", "seed": 0, **options})


def check_rate(results, best):
    """A procedure that trusted its first stage would be wrong in about half of these runs."""
    assert all(result.guarantee for result in results)
    wrong, expected = sum(result.best != best for result in results), 0.05 * len(results)
    assert wrong <= expected + 3 * (0.95 * expected) ** 0.5


def stormy(x, rng):
    day, storm = rng.normal(), rng.random() < 0.03
    return day - 10 * storm * (x == 0)


def test_rivals_that_differ_only_on_rare_days_are_told_apart():
    runs = [select(stormy, delta=0.25, common_random_numbers=True, seed=s) for s in SEEDS]
    check_rate(runs, 1)
    assert "approximately" in runs[0].guarantee


def test_confirm_tells_them_apart_too():
    first = select(stormy, budget=10)
    check_rate([gpovs.confirm(stormy, first, delta=0.25, seed=s) for s in SEEDS], 1)


@pytest.mark.parametrize(
    ("direction", "options"),
    [("maximize", {}), ("minimize", {"policy": "rinott"}), ("minimize", {"variance": 0.04})],
    ids=str,
)
def test_outcomes_of_zero_or_one_are_found_by_looking(direction, options):
    rates = [0.01, 0.01, 0.04] if direction == "maximize" else [0.04, 0.04, 0.01]
    runs = [
        select(
            lambda x, rng: rng.random() < rates[x],
            3,
            delta=0.03,
            direction=direction,
            seed=s,
            **options,
        )
        for s in SEEDS
    ]
    check_rate(runs, 2)
    assert "within 0.03 of the best" in runs[0].guarantee
    assert "0 or 1" in runs[0].guarantee


def test_a_range_covers_a_disaster_that_a_first_stage_would_miss():
    def simulate(x, rng):
        return 0 if x == 0 and rng.random() < 0.01 else 100 - 0.45 * x

    runs = [select(simulate, delta=0.5, outcome_range=(0, 100), seed=s) for s in SEEDS]
    check_rate(runs, 1)
    assert runs[0].guarantee.endswith("independent replications and outcomes from 0 to 100.")


def test_zeros_alone_are_not_taken_for_outcomes_of_zero_or_one():
    def simulate(x, rng):
        return 50.0 * (x == 1 and rng.random() < 0.02)

    check_rate([select(simulate, delta=0.9, seed=s) for s in SEEDS], 1)


def test_a_variance_that_was_understated_is_not_believed():
    runs = [
        select(lambda x, rng: rng.normal(0.3 * x, 4), delta=0.3, variance=2, seed=s) for s in SEEDS
    ]
    doubted = [run for run in runs if "BIZ" not in run.guarantee]
    assert len(doubted) >= 0.7 * len(runs)
    check_rate(doubted, 1)


def test_normal_outputs_keep_the_classical_guarantee():
    runs = [select(lambda x, rng: rng.normal(0.5 * x), 3, delta=0.5, seed=s) for s in range(30)]
    assert sum(run.guarantee.startswith("KN") for run in runs) >= 28


def test_identical_alternatives_end_with_a_guarantee_only_if_a_range_allows_one():
    options = {"k": 3, "delta": 0.05, "common_random_numbers": True}
    tied = select(lambda x, rng: rng.random(), **options)
    assert (tied.guarantee, tied.replications) == (None, 900)
    assert "outcome_range=" in tied.notes[0]
    assert select(lambda x, rng: rng.random(), outcome_range=(0, 1), **options).guarantee


def test_tails_without_a_mean_end_without_a_guarantee():
    result = select(
        lambda x, rng: rng.standard_cauchy(), policy=KN(delta=1, confidence=0.95, step=25)
    )
    assert result.guarantee is None
    assert "extreme outcomes" in result.notes[0]


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_outcome_outside_the_range_loses_nothing(vectorized, tmp_path):
    returned = []

    def simulate(x, rng, size=None):
        values = rng.uniform(0, 1.02, size)
        returned.extend(np.ravel(values))
        return values

    options = {"delta": 0.05, "storage": tmp_path / "run.db", "vectorized": vectorized}
    with pytest.raises(SimulatorError, match=r"outside outcome_range=\(0, 1\)") as caught:
        select(simulate, outcome_range=(0, 1), **options)
    kept = caught.value.study.history
    assert kept.value.tolist() == [value for value in returned if value <= 1]
    wider = select(simulate, outcome_range=(0, 2), **options)
    assert wider.guarantee
    assert wider.history[: len(kept)].equals(kept)
    assert str(Study.load(tmp_path / "run.db").result()) == str(wider)
    with pytest.raises(GpovsError, match="do not suit"):
        select(simulate, outcome_range=(0, 1), **options)


def test_a_withdrawn_guarantee_can_be_finished_under_a_range(tmp_path):
    options = {"delta": 0.05, "common_random_numbers": True, "storage": tmp_path / "run.db"}
    tied = select(lambda x, rng: rng.random(), **options)
    bounded = select(lambda x, rng: pytest.fail("simulated"), outcome_range=(0, 1), **options)
    assert bounded.replications == tied.replications
    assert bounded.guarantee


def test_ask_and_tell_take_the_same_course():
    policy = Betting(delta=0.1, confidence=0.95, outcome_range=(0, 1))
    study = Study(range(2), direction="maximize", policy=policy, seed=0)
    while jobs := study.ask(7):
        for job in reversed(jobs):
            study.tell(job, job.rng.random())
    ran = select(lambda x, rng: rng.random(), policy=policy)
    assert study.history.sort_index().equals(ran.history)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 1, "outcome_range": (1, 0)}, "high end"),
        ({"delta": 1, "outcome_range": (0, np.inf)}, "finite"),
        ({"delta": 1, "outcome_range": 1}, "low, high"),
        ({"budget": 9, "outcome_range": (0, 1)}, "needs delta"),
        ({"delta": 1, "policy": "betting"}, "needs outcome_range"),
        ({"delta": 1, "policy": "kn", "outcome_range": (0, 1)}, "takes no outcome_range"),
    ],
)
def test_a_bad_range_is_refused(options, message):
    with pytest.raises(GpovsError, match=message):
        select(lambda x, rng: pytest.fail("simulated"), **options)


def rounds_to_win(k, pattern, width):
    """The first look at which a leader has beaten k − 1 rivals, each ahead of it by `pattern`."""
    for rounds in range(20, 2000, len(pattern)):
        ours = np.random.default_rng(0).normal(0, 1e-3, rounds)
        series = [ours, *[ours + np.resize(pattern, rounds)] * (k - 1)]
        if standing(series, 0.1, 0.95, width, 1).wanted.max() == rounds:
            return rounds
    return None


@pytest.mark.parametrize("k", [2, 11])
@pytest.mark.parametrize(("width", "bound"), [(3.0, 3.0), (None, 2.0)])
def test_a_duel_is_won_at_its_share_of_the_risk_within_twice_the_largest_difference(
    k, width, bound
):
    pattern, rounds = [-1.0, 0.5, 0.25, 0.2], 20
    while log_wealth(np.resize(pattern, rounds), 0.1, bound) < np.log((k - 1) / 0.05):
        rounds += len(pattern)
    assert rounds_to_win(k, pattern, width) == rounds
