import numpy as np
import pytest
from scipy import stats

from gpovs import Lattice, Study
from gpovs.errors import InputError
from gpovs.models import BetaBernoulli, IndependentNormal, NormalGamma
from gpovs.policies.standard.policy import Standard
from gpovs.solve.standard.compare import compare_to_standard
from tests.effort import sized

MEANS = {"a": 70.0, "b": 103.0, "c": 130.0, "d": 85.0}


def simulate(x, rng):
    return rng.normal(MEANS[x], 8)


def compare(**options):
    options = {"threshold": 100, "budget": 100, "seed": 0} | options
    return compare_to_standard(simulate, list(MEANS), **options)


def samples(result):
    return [rows.to_numpy() for _, rows in result.history.groupby("alternative")["value"]]


def test_the_budget_goes_to_the_close_call():
    result = compare()
    assert (result.above, result.below) == (["b", "c"], ["a", "d"])
    assert result.history["alternative"].mode()[0] == "b"
    assert result.replications == 100
    assert "Above 100:" in repr(result)
    assert "2 of 4, namely 'b', 'c'" in repr(result)
    assert "fixed budget is taken as a random deadline; variances are estimated" in repr(result)


def test_a_flat_prior_gives_the_probabilities_of_a_t_test():
    result = compare(model=NormalGamma(4))
    expected = [stats.ttest_1samp(y, 100, alternative="less").pvalue for y in samples(result)]
    assert result.probabilities == pytest.approx(expected)
    assert result.expected_misclassified == pytest.approx(sum(min(p, 1 - p) for p in expected))


def test_a_sure_verdict_on_skewed_outputs_is_seldom_wrong():
    means = [1.05, 1.15, 1.3, 1.45, 1.6]
    runs = [
        compare_to_standard(
            lambda mean, rng: mean * rng.lognormal(-1.125, 1.5),
            means,
            threshold=1,
            budget=120,
            seed=seed,
        )
        for seed in range(sized(5, 20))
    ]
    # All are above. Under a flat t, over a fifth of them come out 99% sure to be below.
    assert sum((run.probabilities < 0.01).sum() for run in runs) <= len(runs) / 5


def test_a_known_variance_gives_normal_probabilities():
    result = compare(variance=400)
    expected = [stats.norm.sf(100, y.mean(), 20 / len(y) ** 0.5) for y in samples(result)]
    assert result.probabilities == pytest.approx(expected)
    assert "estimated" not in repr(result)


def test_plugged_in_variances_are_called_too_confident():
    result = compare(model=IndependentNormal(4))
    assert result.above == ["b", "c"]
    assert "too confident" in repr(result)


@pytest.mark.parametrize("threshold", [[50, 120, 150, 70], {"d": 70, "c": 150, "b": 120, "a": 50}])
def test_each_alternative_may_have_its_own_threshold(threshold):
    assert compare(threshold=threshold).above == ["a", "d"]


def test_a_lower_cost_buys_more_replications():
    dear, cheap = (compare(budget=None, cost=cost, variance=64) for cost in (0.05, 0.0005))
    assert dear.replications < cheap.replications
    assert "Bayes-optimal rule for this cost" in repr(dear)


def test_outcomes_of_zero_or_one_get_no_surer_than_a_beta_and_no_long_pilot():
    result = compare_to_standard(
        lambda p, rng: rng.random() < p, [0.02, 0.8, 0.99], threshold=0.8, budget=100, seed=0
    )
    beta = [stats.beta.sf(0.8, 0.5 + y.sum(), 0.5 + (1 - y).sum()) for y in samples(result)]
    for ours, theirs in zip(result.probabilities, beta, strict=True):
        assert abs(theirs - 0.5) - 0.15 < abs(ours - 0.5) <= abs(theirs - 0.5) + 1e-12
    assert result.history["alternative"].iloc[:15].tolist().count(0.02) < 5


def test_counts_that_begin_like_zeros_and_ones_are_not_taken_for_them():
    values = iter([0, 1, 1, 0, 2] + [0, 1] * 10)
    result = compare_to_standard(lambda *_: next(values), ["a", "b"], threshold=0.5, budget=20)
    assert result.ranking["sample_count"].min() >= 5


@pytest.mark.parametrize("policy", ["gittins", "kg"])
@pytest.mark.parametrize("variance", [None, 0])
def test_noiseless_outputs_are_settled_and_equal_is_not_above(policy, variance):
    result = compare_to_standard(
        lambda x, rng: x, [1, 2, 3], threshold=2, cost=0.01, variance=variance, policy=policy
    )
    assert result.above == [3]
    assert result.expected_misclassified == 0


def test_a_budget_below_the_pilot_says_so():
    result = compare(budget=3, threshold=-50)
    assert result.above == ["a", "b", "c"]
    assert "pilot is not complete" in repr(result)


def test_asking_ahead_of_the_results_works_from_the_start():
    study = Study([0.1, 0.9], direction="maximize", policy=Standard(threshold=0.5), seed=0)
    for _ in range(4):
        for job in study.ask(7):
            study.tell(job, job.rng.normal(job.x, 0.2))
    assert (study.result().above, study.result().replications) == ([0.9], 28)


def test_a_lattice_is_classified_from_fewer_replications_than_points():
    def height(x):
        return 50 * (x["u"] ** 2 + x["v"] ** 2) ** 0.5

    space = Lattice({"u": (0, 14), "v": (0, 14)})
    result = compare_to_standard(
        lambda x, rng: rng.normal(height(x), 10), space, threshold=510, budget=40, seed=0
    )
    truth, above = np.array([height(x) for x in space]), result.above
    wrong = np.array([x in above for x in space]) != (truth > 510)
    # Any mistake lies within three of one replication's standard deviations.
    assert (np.abs(truth[wrong] - 510) < 30).all()
    assert "heuristic" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": None}, "Give a number"),
        ({"threshold": "high"}, "Give a number"),
        ({"threshold": np.nan}, "NaN"),
        ({"threshold": [1, 2]}, "2 entries for 4"),
        ({"threshold": [[1, 2, 3, 4]]}, "flat list"),
        ({"threshold": {"a": 1}}, "no entry for 'b'"),
        ({"threshold": MEANS | {"e": 1}}, "not alternatives"),
        ({"threshold": 80, "model": BetaBernoulli(4)}, "between 0 and 1"),
        ({"budget": None}, "when to stop"),
        ({"cost": 0}, "cost must be"),
        ({"cost": 0.1, "policy": "random"}, "cannot weigh"),
        ({"policy": "gitins"}, "Did you mean 'gittins'"),
        ({"policy": Standard(threshold=1)}, "constructor"),
        ({"direction": "minimize"}, "below"),
        ({"variance": [1, 2]}, "2 entries for 4"),
        ({"alternatives": []}, "no alternatives"),
        ({"alternatives": Lattice({"u": (1, 3)}), "threshold": [1, 2]}, "2 entries for 3"),
        ({"alternatives": Lattice({"u": (1, 3)}), "threshold": {1: 2}}, "as a list"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(options, message):
    usual = {"alternatives": list(MEANS), "threshold": 1, "budget": 50}
    with pytest.raises(InputError, match=message):
        compare_to_standard(lambda x, rng: pytest.fail("simulated"), **usual | options)
