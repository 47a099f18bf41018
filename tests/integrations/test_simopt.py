from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

from gpovs import Study
from gpovs.errors import InputError
from gpovs.integrations.simopt import KnowledgeGradientSolver, SimOptProblem
from tests.effort import sized

pytestmark = pytest.mark.rough

DUAL_BOUNDS = [(40, 60), (100, 130)]
TABLE_BOUNDS = [(4, 12), (3, 7), (2, 6), (1, 4)]


@pytest.fixture
def experiment(tmp_path, monkeypatch):
    # SimOpt chooses its output folder, under the working one, when this module is imported.
    monkeypatch.chdir(tmp_path)
    from simopt.experiment import single

    monkeypatch.setattr(single, "EXPERIMENT_DIR", tmp_path)

    def run(name, budget, macroreplications=1, model=None, **factors):
        pair = single.ProblemSolver(
            solver=KnowledgeGradientSolver(fixed_factors=factors),
            problem_name=name,
            problem_fixed_factors={"budget": budget},
            model_fixed_factors=model,
        )
        assert not pair.check_compatibility()
        pair.run(macroreplications, n_jobs=1)
        return pair

    with joblib.parallel_config(backend="sequential"):
        yield run


@pytest.fixture
def replications(monkeypatch):
    """The point and the stream's state for each replication that is run."""
    seen, simulate = [], SimOptProblem.simulate

    def watched(self, x, rng):
        seen.append((tuple(x.values()), rng.bit_generator.state["state"]["state"]))
        return simulate(self, x, rng)

    monkeypatch.setattr(SimOptProblem, "simulate", watched)
    return seen


def test_a_simopt_problem_is_a_simulator_with_its_own_mean_and_streams():
    problem = SimOptProblem("EXAMPLE-2")
    x = dict(zip(problem.space.names, (1, 2, 3, 2), strict=True))
    values = [problem.simulate(x, np.random.default_rng(seed)) for seed in [*range(200), 0]]
    assert np.mean(values) == pytest.approx(4, abs=4 * np.std(values) / 200**0.5)
    assert len(set(values)) == 200


def test_the_space_keeps_simopts_constraints_bounds_and_direction():
    problem = SimOptProblem("TABLEALLOCATION-1", bounds=np.array([(-5, 12), *TABLE_BOUNDS[1:]]))
    points = problem.space.coordinates()
    assert problem.direction == "maximize"
    assert (points @ [2, 4, 6, 8]).max() == 80
    assert points[:, 0].min() == 0


@pytest.mark.parametrize(
    ("name", "bounds", "message"),
    [
        ("EXAMPLE2", None, "Did you mean 'EXAMPLE-2'"),
        ("EXAMPLE-1", None, "continuous"),
        ("DUALSOURCING-1", None, "finite bounds"),
        ("DUALSOURCING-1", [(0, 5)], "has 2 variables"),
        ("DUALSOURCING-1", [(0, 5), (1,)], "has 2 variables"),
    ],
)
def test_a_problem_that_is_no_lattice_is_refused(name, bounds, message):
    with pytest.raises(InputError, match=message):
        SimOptProblem(name, bounds=bounds)


def test_the_solver_improves_on_the_start_in_each_macroreplication(experiment, replications):
    pair = experiment("EXAMPLE-2", budget := sized(20, 30), macroreplications=2)
    assert len(replications) == 2 * budget
    assert not set(replications[:budget]) & set(replications[budget:])
    pair.post_replicate(20)
    for budgets, estimates in zip(
        pair.all_intermediate_budgets, pair.all_est_objectives, strict=True
    ):
        assert (budgets[0], budgets[-1]) == (0, budget)
        assert len(budgets) > 2
        assert estimates[-1] < estimates[0] / 5


@pytest.mark.parametrize("common", [True, False])
def test_streams_are_shared_between_solutions_only_if_asked(common, experiment, replications):
    bounds = [(0, 1), (1, 2), (3, 3), (4, 4)]
    experiment("EXAMPLE-2", 14, bounds=bounds, crn_across_solns=common)
    assert len(set(replications)) == 14
    assert (len({stream for _, stream in replications}) < 14) == common


def test_an_experiment_repeats_exactly_even_below_the_starting_designs_size(experiment):
    first, second = (experiment("EXAMPLE-2", 6).all_recommended_xs for _ in range(2))
    assert first == second
    assert first[0][-1] != first[0][0]


@pytest.mark.parametrize(
    ("name", "bounds", "model"),
    [("DUALSOURCING-1", DUAL_BOUNDS, {"n_days": 50}), ("TABLEALLOCATION-1", TABLE_BOUNDS, None)],
)
def test_the_solver_recommends_feasible_points_within_given_bounds(name, bounds, model, experiment):
    pair = experiment(name, 13, model=model, bounds=bounds)
    pair.post_replicate(2)
    best = pair.all_recommended_xs[0][-1]
    assert pair.problem.check_deterministic_constraints(best)
    assert all(low <= x <= high for x, (low, high) in zip(best, bounds, strict=True))


@pytest.mark.audit
def test_a_search_meets_stochastic_constraints():
    """Each stage must be under control 4 times in 5. Prevention at all five always does that."""
    problem = SimOptProblem("CONTAM-1")
    options = {"output": problem.output, "subject_to": problem.subject_to}
    result = Study(problem.space, direction="minimize", seed=0, **options).run(
        problem.simulate, budget=50
    )
    rng = np.random.default_rng(1)
    fresh = np.array([problem.simulate(result.best, rng)["constraints"] for _ in range(300)])
    assert (fresh.mean(axis=0) <= 3 * fresh.std(axis=0) / 300**0.5).all()
    assert sum(result.best.values()) >= 3


def test_stochastic_constraints_are_limits(experiment):
    problem = SimOptProblem("CONTAM-1")
    options = {"output": problem.output, "subject_to": problem.subject_to}
    study = Study(problem.space, direction="minimize", seed=0, **options)
    limits = study.run(problem.simulate, budget=4).limits
    assert limits.bound.tolist() == [0] * 5
    # With no prevention the last stage is seldom under control, and with all of it, nearly always.
    rng, plans = np.random.default_rng(1), [dict.fromkeys(problem.space.names, n) for n in (0, 1)]
    none, full = ([problem.simulate(x, rng)["constraints"][4] for _ in range(30)] for x in plans)
    assert np.mean(full) < 0 < np.mean(none)
    assert experiment("CONTAM-1", 14).all_intermediate_budgets[0][-1] == 14


def test_a_problem_gives_the_same_values_in_threads():
    problem = SimOptProblem("AMUSEMENTPARK-1")

    def replicate(seed):
        return problem.simulate(
            dict.fromkeys(problem.space.names, 50 - seed), np.random.default_rng(seed)
        )

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(replicate, range(3))) == list(map(replicate, range(3)))
