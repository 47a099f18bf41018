import io
import math

import numpy as np
import pytest
from scipy import stats

from gpovs import Study
from gpovs.cli.demos import root as demo
from gpovs.errors import InputError
from gpovs.models.root.belief import RootBelief
from gpovs.policies.root.bisection import ProbabilisticBisection
from gpovs.policies.root.stochastic_approximation import StochasticApproximation
from gpovs.report.root import plot_root
from gpovs.solve.root.find import find_root
from gpovs.spaces.root.interval import Interval
from tests.effort import in_audit, sized

UNIT = (0.0, 1.0)


def noisy(f, deviation=0.3):
    return lambda x, rng: f(x) + rng.normal(0, deviation)


def unreliable_sign(root, q):
    def simulate(x, rng, size=None):
        return np.where((x >= root) != (rng.random(size) < q), 1.0, -1.0)[()]

    return simulate


@pytest.mark.audit
@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, size: 3 * (rng.lognormal(0, 1, size) - math.exp(0.5)),
        lambda rng, size: 20 * ((rng.random(size) < 0.1) - 0.1),
    ],
    ids=["lognormal", "rare"],
)
def test_the_interval_covers_the_root_of_the_mean_and_is_not_far_wider_than_a_regressions(noise):
    runs, budget, covered, widths = 60, 600, [], []
    for seed, root in enumerate(np.linspace(12, 28, runs)):

        def simulate(x, rng, size, root=root):
            return 2 * (root - x) + noise(rng, size)

        low, high = find_root(
            simulate, (10, 30), budget=budget, seed=seed, vectorized=True
        ).interval
        covered.append(low <= root <= high)
        widths.append(high - low)
    assert np.mean(covered) >= 0.95 - 2 * math.sqrt(0.95 * 0.05 / runs)
    with_known_slope = 2 * 1.96 * 6 / (2 * math.sqrt(budget))
    assert np.median(widths) < 2.2 * with_known_slope


def test_a_known_error_probability_converges_at_the_rate_of_the_channel():
    steps, rates = 60, []
    for seed, root in enumerate(np.linspace(0.11, 0.93, sized(10, 25))):
        options = {"budget": steps, "seed": seed, "rising": True, "error_probability": 0.2}
        error = abs(find_root(unreliable_sign(root, 0.2), UNIT, **options).best - root)
        rates.append(-math.log2(error) / steps)
    capacity = 1 + 0.2 * math.log2(0.2) + 0.8 * math.log2(0.8)
    assert np.mean(rates) > capacity - 3 * np.std(rates) / math.sqrt(len(rates))


def test_bisection_beats_stochastic_approximation_when_signs_flip_at_a_fixed_rate():
    def simulate(x, rng):
        return (math.exp(x) - math.exp(1 / 3)) * (-1 if rng.random() < 0.2 else 1)

    options = {"budget": 200, "seed": 0, "rising": True}
    bisection = find_root(simulate, UNIT, error_probability=0.2, **options)
    baseline = find_root(simulate, UNIT, policy="approximation", **options)
    assert abs(bisection.best - 1 / 3) < 1e-3 * abs(baseline.best - 1 / 3)


@pytest.mark.parametrize(("root", "bounds"), [(1 / 3, UNIT), *in_audit((0.0, (-1.0, 2.0)))])
def test_many_signs_pin_the_root_to_neighbouring_floats(root, bounds):
    options = {"error_probability": 0.3, "policy": ProbabilisticBisection(batch=50), "seed": 0}
    options |= {"budget": sized(1e4, 1e5), "vectorized": True}
    result = find_root(unreliable_sign(root, 0.3), bounds, **options)
    assert result.interval == (math.nextafter(root, -1), root)


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize("policy", ["bisection", "approximation"])
def test_the_direction_is_found_out(rising, policy):
    simulate = noisy(lambda x: 5 + (x - 0.8) * (2 if rising else -2))
    result = find_root(simulate, (0, 1), target=5, budget=400, seed=0, policy=policy)
    assert (result.rising, result.found, type(result.best)) == (rising, True, float)
    assert result.best == pytest.approx(0.8, abs=10 * 0.3 / (2 * math.sqrt(400)))


def test_stochastic_approximation_follows_its_recursion():
    policy = StochasticApproximation(gain=3, batch=2)
    options = {"target": 1, "rising": False, "budget": 40, "seed": 0, "policy": policy}
    result = find_root(noisy(lambda x: 1.9 - x), UNIT, **options)
    x = 0.5
    for n, (points, values) in enumerate(result.history.to_numpy().reshape(20, 2, 2).mT, start=1):
        assert points == pytest.approx(x, abs=1e-5)
        x = np.clip(x + 3 / n * (values.mean() - 1), 0, 1)
    assert result.best == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize(
    ("simulate", "target", "fewest"),
    [
        (noisy(lambda n: n**2, 4), 130, 12),
        (noisy(lambda n: 100 / n, 2), 22, 5),
        (lambda n, rng: float(rng.random() < (0.7 if n < 23 else 0.99)), 0.9, 23),
        (lambda n, rng: n, 7, 7),
        (lambda n, rng: max(9 - n, 0), 0, 9),
        (noisy(lambda n: n), 39.5, 40),
    ],
)
def test_a_range_gives_the_smallest_integer_that_has_reached_the_target(simulate, target, fewest):
    result = find_root(simulate, range(1, 41), target=target, budget=1500, seed=0)
    assert (result.best, type(result.best), result.interval) == (fewest, int, (fewest, fewest))
    assert f"x={fewest} (95% interval {fewest} to {fewest})" in repr(result)


@pytest.mark.parametrize("deviation", [0, 0.2])
@pytest.mark.parametrize("slope", [1, -1])
def test_a_query_on_the_root_does_not_eat_the_budget_and_is_reported(deviation, slope):
    # Under noise, only a stated direction makes the first query the exact middle.
    options = {"budget": 1000, "seed": 0, "rising": slope > 0 if deviation else None}
    result = find_root(noisy(lambda x: slope * (x - 0.5), deviation), UNIT, **options)
    assert 0 < (result.history.x == 0.5).sum() < 500
    assert result.best == pytest.approx(0.5, abs=10 * deviation / math.sqrt(1000) + 1e-9)
    assert result.interval[1] - result.interval[0] < deviation + 1e-9
    # With noise, the sizes of the outcomes place the root better than that remark would.
    assert ("on or near the root" in repr(result)) == (not deviation)


@pytest.mark.parametrize(
    ("shift", "options", "end", "words"),
    [
        (1, {}, 0, "stays above 0"),
        (-2, {}, 1, "stays below 0"),
        (-2, {"policy": "approximation"}, 1, "stays below 0"),
        (-2, {"rising": True}, 1, "has not reached 0 by x=1"),
        (1, {"rising": True, "error_probability": 0.2}, 0, "already reached 0 at x=0"),
    ],
)
def test_a_range_with_no_root_stops_early_and_says_so(shift, options, end, words):
    result = find_root(noisy(lambda x: x + shift), UNIT, budget=5000, seed=0, **options)
    assert (result.found, result.best) == (False, end)
    assert result.replications < 1000
    assert words in repr(result)


def test_a_root_on_an_end_may_lie_outside():
    result = find_root(noisy(lambda x: x, 0.2), UNIT, budget=1000, seed=0)
    assert result.interval[0] == 0
    assert result.interval[1] < 0.3
    assert "may lie outside" in repr(result)


@pytest.mark.parametrize("policy", [ProbabilisticBisection(), StochasticApproximation(batch=5)])
def test_ask_and_tell_take_the_same_course_as_run(policy):
    simulate, space = noisy(lambda x: 0.3 - x), Interval(0, 1)
    study = Study(space, direction="maximize", policy=policy, seed=3)
    for _ in range(15):
        jobs = study.ask(1000)
        assert len(jobs) > 1
        assert study.ask() == []
        for job in reversed(jobs):
            study.tell(job, simulate(job.x, job.rng))
    whole = find_root(simulate, space, policy=policy, seed=3, budget=len(study.history))
    assert study.result().best == pytest.approx(whole.best)


@pytest.mark.parametrize(
    ("bounds", "options", "words"),
    [
        (UNIT, {"error_probability": 0.5}, "below 0.5"),
        (UNIT, {"error_probability": 0}, "above 0"),
        (UNIT, {"rising": "up"}, "True, False, or None"),
        (UNIT, {"target": math.nan}, "target must be a finite number"),
        (UNIT, {"policy": "kg"}, "bisection, approximation"),
        (UNIT, {"direction": "minimize"}, "use rising="),
        (UNIT, {"variance": 2}, "Leave variance= out"),
        (UNIT, {"model": RootBelief(Interval(0, 2))}, "study's Interval"),
        (UNIT, {"model": RootBelief(Interval(0, 1)), "target": 1}, "in its constructor"),
        (UNIT, {"tolerance": 0}, "tolerance of 0"),
        (UNIT, {"tolerance": -1}, "above 0"),
        (UNIT, {"tolerance": 0.1, "policy": "approximation"}, "Only bisection"),
        (UNIT, {"prior": stats.norm}, "no parameters"),
        (UNIT, {"prior": 0.3}, "a distribution such as"),
        (UNIT, {"prior": stats.uniform(5, 1)}, "no weight"),
        (UNIT, {"prior": lambda x: x - 0.5}, "negative"),
        (UNIT, {"prior": lambda x: "near"}, "one number at each x"),
        ((1, 0), {}, "low below high"),
        ((0, math.inf), {}, "finite"),
        ((0, 1, 2), {}, "or a range"),
        (range(0, 9, 2), {}, "in ones"),
        (range(9), {"policy": "approximation"}, "real range"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(bounds, options, words):
    with pytest.raises(InputError, match=words):
        find_root(lambda x, rng: pytest.fail("simulated"), bounds, budget=10, **options)


def test_a_root_cannot_be_minimized():
    with pytest.raises(InputError, match="maximize"):
        Study(Interval(0, 1), direction="minimize", policy=ProbabilisticBisection())


@pytest.mark.parametrize(("target", "title"), [(0.3, "95% interval"), (9, "none found")])
def test_the_picture_shows_every_replication_and_the_answer(target, title):
    result = find_root(noisy(lambda x: x), UNIT, target=target, budget=200, seed=0)
    figure = plot_root(result)
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].lines[0].get_xdata().tolist() == result.history.x.tolist()
    assert title in figure.get_suptitle()


def test_the_demo_prints_an_interval_that_holds_the_exact_answer(capsys):
    demo.run("root", 120, 0)
    lines = dict(line.split(":", 1) for line in capsys.readouterr().out.splitlines() if ":" in line)
    low, high = map(int, lines["Root"].split("interval")[1].strip(" )").split(" to "))
    assert low <= int(lines["True answer"].split("=")[1]) <= high


def searches(mean, runs, deviation=0.5, **options):
    """Each run's error and its interval's ends, less the root, and its replications."""
    rows = []
    for seed, root in enumerate(np.linspace(0.2, 0.8, runs)):

        def simulate(x, rng, size, root=root):
            return mean(x - root) + rng.normal(0, deviation, size)

        found = find_root(simulate, UNIT, seed=seed, vectorized=True, **options)
        rows.append([*(np.array([found.best, *found.interval]) - root), found.replications])
    return np.array(rows).T


def is_covered(low, high):
    return np.mean((low <= 0) & (high >= 0)) >= 0.95 - 2 * math.sqrt(0.95 * 0.05 / len(low))


def test_on_a_slope_the_sizes_bring_the_error_near_the_least_there_can_be():
    errors, low, high, _ = searches(lambda u: -2 * u, runs := sized(25, 60), budget=600)
    least = 0.5 / (2 * math.sqrt(600))
    assert np.sqrt(np.mean(errors**2)) < least * (1.1 + 2 / math.sqrt(2 * runs))
    assert is_covered(low, high)
    # From signs alone it is about 2.6 times as wide.
    assert np.median(high - low) < 1.9 * (2 * 1.96 * least)


@pytest.mark.parametrize(
    "mean",
    [lambda u: 0.1 if u >= 0 else -0.5, lambda u: u + (0.05 if u >= 0 else -0.3)],
    ids=["flat", "on a slope"],
)
def test_an_uneven_jump_is_not_taken_for_a_slope(mean):
    _, low, high, _ = searches(mean, sized(12, 100), deviation=0.3, budget=600)
    assert is_covered(low, high)
    assert np.median(high - low) < 0.05


def test_a_tolerance_stops_the_search_once_it_is_met():
    errors, low, high, spent = searches(lambda u: 2 * u, sized(12, 100), tolerance=0.04)
    assert (np.maximum(high - errors, errors - low) <= 0.04).all()
    assert is_covered(low, high)
    with_known_slope = (1.96 * 0.5 / (2 * 0.04)) ** 2
    assert with_known_slope < np.median(spent) < 6 * with_known_slope


def test_a_tolerance_of_zero_settles_on_one_integer():
    result = find_root(noisy(lambda n: n**0.5), range(100), target=6.1, tolerance=0, seed=0)
    assert result.interval == (38, 38)


def test_a_stored_search_says_that_it_fell_short_and_goes_on_to_another_tolerance(tmp_path):
    options = {"target": 0.3, "seed": 0, "storage": tmp_path / "root.db", "prior": stats.beta(2, 3)}
    first = find_root(noisy(lambda x: x), UNIT, tolerance=0.01, budget=100, **options)
    assert "not yet known to within the tolerance of 0.01" in str(first)
    assert Study.load(tmp_path / "root.db").result().interval == first.interval
    second = find_root(noisy(lambda x: x), UNIT, tolerance=0.05, **options)
    assert "not yet" not in str(second)
    assert second.history[:100].equals(first.history)


def test_a_good_prior_saves_replications_and_a_wrong_one_is_overruled():
    def spent(prior):
        simulate = noisy(lambda x: math.tanh(x - 731))
        result = find_root(simulate, (0, 1e6), tolerance=0.5, prior=prior, seed=0)
        assert result.best == pytest.approx(731, abs=0.5)
        return result.replications

    assert spent(stats.norm(740, 20)) < 0.7 * spent(None)
    assert spent(stats.norm(9e5, 20)) < 3 * spent(None)


def test_a_search_needs_a_budget_or_a_tolerance():
    with pytest.raises(InputError, match="budget=, or tolerance="):
        find_root(noisy(lambda x: x), UNIT)
