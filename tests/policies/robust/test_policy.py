import io

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import norm

import gpovs
from gpovs import GpovsError, Lattice, Scenarios, Study
from gpovs.acquisition.robust.worst_case import naive_gradients
from gpovs.models import BlockNormal, CorrelatedNormal, IndependentNormal
from gpovs.models.claims import Ends
from gpovs.models.robust.objective import implied_interval
from gpovs.numerics.robust.minimum import worst_case
from gpovs.policies import Robust
from gpovs.policies.robust import rules as robust_rules
from gpovs.report.robust import plot_robust
from tests.effort import sized
from tests.oracles import tensor

# "bold" has the best average and the best single mean, but "safe" has the best worst case.
COSTS = {"bold": [0, 2, 19], "safe": [9, 10, 11], "poor": [20, 14, 16]}


def simulate(x, scenario, rng):
    return rng.normal(COSTS[x][scenario], 1.5)


def select(simulate=simulate, alternatives=tuple(COSTS), scenarios=range(3), **options):
    options = {"direction": "minimize", "budget": 50, "seed": 0, **options}
    return gpovs.select_robust(simulate, alternatives, scenarios, **options)


def papers_problems(runs):
    j, means = np.arange(10), np.random.default_rng(7).uniform(-1, 1, (runs, 10, 10))
    return BlockNormal(
        10, 10, mean=means, covariance=100 * np.exp(-((j[:, None] - j) ** 2)), noise=1
    )


def test_the_blocks_update_as_one_large_normal_would():
    rng = np.random.default_rng(0)
    roots, mean, noise = (
        rng.normal(size=(3, 4, 4)),
        rng.normal(size=(3, 4)),
        rng.uniform(1, 5, (3, 4)),
    )
    blocks = roots @ roots.transpose(0, 2, 1)
    ours = BlockNormal(3, 4, mean=mean, covariance=blocks, noise=noise)
    whole = CorrelatedNormal(mean.ravel(), block_diag(*blocks), noise=noise.ravel())
    seen, Y = rng.integers(12, size=20), tensor(rng.normal(size=(20, 1)))
    ours, whole = (m.condition_on_observations(m.points[seen], Y) for m in (ours, whole))
    torch.testing.assert_close(ours.joint(ours.points), whole.joint(whole.points))


def test_a_fitted_prior_and_noise_recover_the_truth():
    rng, effects = np.random.default_rng(0), np.array([0, 10, -10, 5])
    theta = effects + rng.normal(0, 4, (400, 1)) + rng.normal(0, 2, (400, 4))
    model = BlockNormal(400, 4)
    Y = rng.normal(np.tile(theta.ravel(), 3), 3)[:, None]
    model = model.condition_on_observations(model.points.repeat(3, 1), Y).refitted()
    shared, total = model.prior_blocks[0, 0, 1].item(), model.prior_blocks[0, 0, 0].item()
    # Four standard errors, from each estimate's degrees of freedom.
    assert model.noise.mean().item() == pytest.approx(9, abs=4 * 9 * (2 / 3200) ** 0.5)
    assert shared == pytest.approx(16, abs=4 * 18 * (2 / 400) ** 0.5)
    assert total - shared == pytest.approx(4, abs=4 * 7 * (2 / 1200) ** 0.5)
    np.testing.assert_allclose(model.prior_mean[0], effects, atol=4 * (23 / 400) ** 0.5)


@given(st.integers(0, 10**6), st.booleans())
def test_nkg_equals_numerical_integration(seed, ties):
    rng = np.random.default_rng(seed)
    mean = rng.integers(-1, 2, (3, 4)) if ties else rng.normal(size=(3, 4))
    roots = rng.normal(size=(3, 4, 4))
    blocks, z = roots @ roots.transpose(0, 2, 1), np.linspace(-9, 9, 20_001)
    values = naive_gradients(tensor(mean), tensor(blocks), torch.full((3, 4), 2.0).double())
    for i, j in [(0, 0), (1, 3), (2, 1)]:
        moved = mean[i] + z[:, None] * blocks[i, j] / np.sqrt(2 + blocks[i, j, j])
        best = np.maximum(moved.min(axis=1), np.delete(mean, i, 0).min(axis=1).max())
        expected = np.trapezoid(best * norm.pdf(z), z) - mean.min(axis=1).max()
        assert values[i, j].item() == pytest.approx(expected, abs=1e-6)


def test_the_expected_worst_of_two_follows_clarks_formula():
    value, chances = worst_case(tensor([[0, 1]]), tensor([[[4, 1], [1, 7]]]))
    expected = 1 * norm.cdf(-1 / 3) - 3 * norm.pdf(1 / 3)
    assert value.item() == pytest.approx(expected, abs=0.01)
    assert chances[0, 0].item() == pytest.approx(norm.cdf(1 / 3), abs=0.01)


@pytest.mark.parametrize(("rule", "learns"), [("nkg", False), ("mkg", True), ("kg", True)])
def test_the_papers_first_example_where_nkg_never_tries_the_only_unknown(rule, learns):
    blocks = np.zeros((2, 2, 2))
    blocks[0, 0, 0] = 4
    prior = BlockNormal(2, 2, mean=[[0, -1], [2, 1]], covariance=blocks, noise=2)
    history = select(
        lambda x, s, rng: rng.normal(), [0, 1], [0, 1], model=prior, policy=rule
    ).history
    assert ((history.alternative == 0) & (history.scenario == 0)).any() == learns


def test_the_default_keeps_trying_every_pair():
    prior = BlockNormal(2, 2, mean=0, covariance=np.eye(2), noise=4)
    study = Study(Scenarios([0, 1], [0, 1]), direction="minimize", model=prior, seed=0)

    def least(budget):
        study.run(
            lambda x, s, rng, size: rng.normal(0.05 * (x + s), 2, size),
            budget=budget,
            vectorized=True,
        )
        return study.history.groupby(["alternative", "scenario"]).size().min()

    assert 0 < least(100) < least(sized(2000, 20_000))


@pytest.mark.parametrize("rule", ["kg", "nkg"])
def test_with_one_scenario_it_is_plain_kg(rule):
    mean, variance = np.array([0, 1, 0.5, -1]), np.array([4, 2, 3, 9])

    def outcomes(model, run):
        draws = iter(np.random.default_rng(0).normal(0, 2, 25))
        return run(lambda *_: next(draws), direction="minimize", budget=25, model=model)

    blocks = BlockNormal(4, 1, mean=mean[:, None], covariance=variance[:, None, None], noise=5)
    robust = outcomes(
        blocks, lambda f, **o: gpovs.select_robust(f, range(4), [0], policy=rule, **o)
    )
    prior = IndependentNormal(4, mean=mean, variance=variance, noise=5)
    plain = outcomes(prior, lambda f, **o: gpovs.select_best(f, range(4), **o))
    assert robust.history.alternative.tolist() == plain.history.alternative.tolist()
    assert (robust.best, robust.mean) == (plain.best, pytest.approx(plain.mean))


def test_an_mkg_step_recomputes_only_the_sampled_row(monkeypatch):
    rows, compute = [], robust_rules.log_correlated_gradients
    monkeypatch.setattr(
        robust_rules,
        "log_correlated_gradients",
        lambda m, *a: rows.append(len(m)) or compute(m, *a),
    )
    select(
        model=BlockNormal(3, 3, mean=10, covariance=25 * np.eye(3), noise=2), policy="mkg", budget=6
    )
    assert rows == [3, 1, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("rule", "budget", "runs", "expected", "error"),
    [
        ("equal", 50, 1000, 0.4373, 0.0037),
        ("variance", 50, 1000, 0.2536, 0.0027),
        ("nkg", 20, 300, 0.6724, 0.0084),
        ("mkg", 20, 1000, 0.4329, 0.005),
        ("mwkg", 50, 300, 0.051, 0.0027),
        ("mawkg", 50, 40, 0.015, 0.0026),
    ],
)
def test_the_papers_policies_reproduce_an_independent_run(rule, budget, runs, expected, error):
    policies, runs = {rule: Robust(rule=rule, choice="means")}, sized(runs // 2, runs)
    found = gpovs.evaluate_robust(
        policies, papers_problems(runs), direction="minimize", budget=budget, runs=runs
    ).iloc[0]
    assert found.noc == pytest.approx(
        expected, abs=4 * np.hypot(max(found.noc_se, 0.08 / runs**0.5), error)
    )


@pytest.mark.audit
def test_the_bayes_choice_and_the_default_rule_each_lower_the_cost():
    policies = {"paper": Robust(rule="mkg", choice="means"), "bayes": "mkg", "default": "kg"}
    table = gpovs.evaluate_robust(
        policies, papers_problems(800), direction="minimize", budget=20, runs=800
    )
    assert table.noc[1] == pytest.approx(0.376, abs=4 * table.noc_se[1])
    assert table.noc[0] > table.noc[1] > table.noc[2] + 4 * table.noc_se[2]


@pytest.mark.parametrize("rule", [name for name in robust_rules.RULES if name != "nkg"])
@pytest.mark.parametrize("variance", [None, 2.25])
def test_it_finds_the_best_worst_case_with_nothing_given(rule, variance):
    result = select(policy=rule, variance=variance)
    assert result.best == "safe"
    assert result.interval[0] < result.mean < result.interval[1]
    assert result.mean == pytest.approx(11, abs=3)


def test_maximizing_averaging_and_the_report():
    result = select(direction="maximize")
    assert (result.best, result.worst_scenario) == ("poor", 1)
    assert "worst case" in str(result)
    assert list(result.history) == ["alternative", "scenario", "value"]
    averaged = select(policy=Robust(weights=[1, 1, 1]))
    assert (averaged.best, averaged.mean) == ("bold", pytest.approx(7, abs=2))
    for each in (result, averaged):
        plot_robust(each).savefig(io.BytesIO(), dpi=30)


@pytest.mark.parametrize(
    ("weights", "best", "mean"), [([0, 1, 9], "safe", 10.9), ([6, 3, 1], "bold", 2.5)]
)
def test_weights_decide_the_answer_and_its_worth(weights, best, mean):
    result = select(policy=Robust(weights=weights), budget=120, variance=2.25)
    assert (result.best, result.mean) == (best, pytest.approx(mean, abs=4 * 1.5 / 5**0.5))


def concluded(policy, mean, covariance):
    prior = BlockNormal(1, len(mean), mean=mean, covariance=covariance, noise=1)
    space = Scenarios(["only"], range(len(mean)))
    return Study(space, direction="maximize", model=prior, policy=policy).result()


def test_the_interval_of_a_weighted_average_is_the_normals():
    result = concluded(Robust(weights=[3, 1]), [8, 0], [[4, 2], [2, 9]])
    deviation = ((9 * 4 + 2 * 3 * 2 + 9) / 16) ** 0.5
    assert result.mean == pytest.approx(6)
    assert result.interval == pytest.approx(norm.interval(0.95, 6, deviation), abs=0.1)


def test_the_interval_of_a_worst_case_has_the_quantiles_of_the_minimum():
    low, high = concluded(Robust(), [0, 1], np.diag([4, 9])).interval
    beyond = [norm.sf(end, 0, 2) * norm.sf(end, 1, 3) for end in (low, high)]
    assert beyond == pytest.approx([0.975, 0.025], abs=0.005)


@pytest.mark.parametrize("budget", [1, 30])
def test_a_constant_output_and_a_tiny_budget(budget):
    assert select(lambda x, s, rng: 3.0, budget=budget).mean == pytest.approx(3)


def test_on_a_lattice_it_finds_where_two_scenarios_cross():
    def simulate(x, centre, rng):
        return (x["a"] - centre) ** 2 + (x["b"] - 2) ** 2 + rng.normal(0, 2)

    result = select(simulate, Lattice({"a": (0, 20), "b": (0, 4)}), [4, 14], budget=40)
    assert result.best["a"] == 9
    assert result.mean == pytest.approx(25, abs=6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"scenarios": []}, "no scenarios"),
        (lambda: {"model": BlockNormal(3, 2, mean=0, covariance=[[1, 2], [2, 1]])}, "semidefinite"),
        (lambda: {"model": BlockNormal(3, 3, mean=np.ones((2, 3)), covariance=np.eye(3))}, "shape"),
        (lambda: {"model": BlockNormal(3, 3, mean=0)}, "both"),
        (lambda: {"model": BlockNormal(3, 2)}, "shape"),
        (lambda: {"variance": [1, 2]}, "shape"),
        (lambda: {"policy": Robust(weights=[1, 1])}, "2 weights for 3"),
        (lambda: {"policy": "mkg", "alternatives": Lattice({"a": (1, 3)})}, "Lattice"),
        (lambda: {"simulate": lambda x, rng: 0}, r"simulate\(x, scenario, rng\)"),
    ],
)
def test_bad_input_is_refused_before_anything_is_simulated(make, message):
    with pytest.raises(GpovsError, match=message):
        select(**{"simulate": lambda x, s, rng: pytest.fail("simulated"), **make()})


@pytest.mark.parametrize("weights", [None, (1, 1, 2)])
def test_events_that_never_came_leave_room_in_the_interval(weights):
    result = select(
        lambda x, scenario, rng: float(rng.random() < 1e-9), policy=Robust(weights=weights)
    )
    # Fifty zeros would come one time in five at a rate of 0.03.
    assert result.interval[0] == pytest.approx(0, abs=1e-9)
    assert 0.03 < result.interval[1] < 0.6


def test_the_interval_of_an_average_adds_its_parts_in_squares():
    ends = Ends(tensor([[0, 0, -np.inf]]), tensor([[12, 16, np.inf]]))
    low, high = implied_interval(tensor([[6, 8, 0]]), tensor([0.5, 0.5, 0]), ends)
    assert (low.item(), high.item()) == pytest.approx((2, 12))


def test_mwkg_weighs_each_alternatives_knowledge_gradient_as_it_is_told():
    # Under one replication of either scenario, MKG is σ̃·φ(0), with σ̃ = v/√(v + 1).
    variances = np.array([1.0, 3.0, 8.0])
    prior = BlockNormal(3, 2, mean=0, covariance=variances[:, None, None] * np.eye(2), noise=1)
    for weights in ([1, 1, 1], [1, 1.7, 1], [1, 1.8, 1], [4, 1, 1], [1, 0, 0]):
        policy = Robust(rule="mwkg", alternative_weights=weights)
        study = Study(
            Scenarios(range(3), range(2)), direction="maximize", model=prior, policy=policy
        )
        assert study.ask()[0].x[0] == np.argmax(weights * variances / np.sqrt(variances + 1))


def test_mwkg_keeps_the_weights_of_those_that_do_not_fail():
    def fails(x, scenario, rng):
        return 1 / 0 if x == "poor" else simulate(x, scenario, rng)

    assert select(fails, policy=Robust(rule="mwkg", alternative_weights=[1, 2, 3])).best == "safe"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alternative_weights": [1, 1, 1]}, "is for rule='mwkg'"),
        ({"rule": "mwkg", "alternative_weights": [1, 1]}, "2 weights for 3 alternatives"),
        ({"rule": "mwkg", "alternative_weights": [1, -1, 1]}, "not negative"),
        ({"rule": "mwkg", "weights": [1, 1, 1]}, "use alternative_weights="),
    ],
)
def test_weights_for_the_alternatives_are_checked(options, words):
    with pytest.raises(GpovsError, match=words):
        select(policy=Robust(**options))


@pytest.mark.audit
def test_on_a_lattice_the_answer_has_been_simulated_in_its_worst_scenario():
    def cost(x, scenario, rng):
        bowl = (x["a"] - 9 - scenario) ** 2 + (x["b"] - 12 + scenario) ** 2
        return bowl + 3 * abs(x["c"] - 7 - 2 * scenario) + rng.normal(0, 3)

    # On this seed, the best posterior mean alone picks a pair that was never simulated.
    space = Lattice(dict.fromkeys("abc", (0, 14)))
    assert select(cost, space, range(3), budget=75, seed=5).sample_count >= 2
