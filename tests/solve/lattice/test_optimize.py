import itertools
import math

import numpy as np
import pandas as pd
import pytest

import gpovs
from gpovs import GpovsError, Lattice, Study
from gpovs.models import LatticeGP, MixtureGP
from gpovs.policies import KnowledgeGradient
from gpovs.report import write_report
from tests.effort import in_audit, sized

SPACE = Lattice({"a": (0, 11), "b": (0, 11)})


def bowl(x):
    return (x["a"] - 3) ** 2 + (x["b"] - 8) ** 2


def minimize(simulate, space=SPACE, **options):
    return gpovs.minimize(simulate, space, **{"seed": 0, **options})


def test_shared_streams_see_through_noise_that_would_hide_the_bowl():
    result = minimize(lambda x, rng: bowl(x) + rng.normal(0, 100), budget=sized(26, 40))
    assert bowl(result.best) == 0
    # Differences are known well, and the level is not.
    assert result.interval[1] - result.interval[0] > 50


@pytest.mark.audit
def test_a_simulator_that_ignores_its_stream_is_solved_as_well():
    own = np.random.default_rng(0)
    result = minimize(lambda x, rng: bowl(x) + own.normal(0, 2), budget=50)
    assert bowl(result.best) <= 1
    assert result.model.likelihood.correlation.shares.sum() < 0.6


@pytest.mark.rough
def test_no_point_is_run_twice_on_one_stream_nor_a_stream_very_often():
    result = minimize(lambda x, rng: {"y": bowl(x), "u": rng.random()}, budget=24, output="y")
    assert not result.history.duplicated(["a", "b", "u"]).any()
    assert 1 < result.history.u.value_counts().max() <= 8


@pytest.mark.rough
def test_steps_of_several_replications_never_repeat_a_draw():
    policy, space = KnowledgeGradient(step=4), Lattice({"a": (2, 4), "b": (7, 9)})
    result = minimize(
        lambda x, rng: bowl(x) + rng.normal(0, 5), space, budget=sized(40, 70), policy=policy
    )
    assert not result.history.duplicated().any()


@pytest.mark.rough
def test_an_earlier_studys_streams_are_not_mistaken_for_a_new_ones():
    def simulate(x, rng):
        return bowl(x) + rng.normal(0, 30)

    again = minimize(simulate, budget=5, seed=1, model=minimize(simulate, budget=12).model)
    streams = again.model.likelihood.streams
    assert not set(streams[:12].tolist()) & set(streams[12:].tolist())


@pytest.mark.rough
def test_a_mixture_over_hyperparameters_runs_resumes_and_reports(tmp_path):
    model, path = MixtureGP(LatticeGP(space=SPACE), size=3), tmp_path / "run.db"
    result = minimize(
        lambda x, rng: bowl(x) + rng.normal(), budget=sized(16, 22), model=model, storage=path
    )
    assert bowl(result.best) <= 1
    assert len({each.likelihood.noise.item() for each in result.model.members}) > 1
    assert str(Study.load(path).result()) == str(result)
    write_report(result, tmp_path / "report.html")


def test_a_large_budget_takes_few_decisions():
    sizes = []

    def simulate(x, rng, size):
        sizes.append(size)
        return bowl(x) + rng.normal(0, 20, size)

    space, budget = Lattice({"a": (2, 4), "b": (7, 9)}), sized(400, 3000)
    result = minimize(simulate, space, budget=budget, vectorized=True, model=LatticeGP(space=space))
    assert (result.replications, len(result.model.train_targets)) == (budget, 9)
    assert len(sizes) < sized(300, 600)


def test_dearer_replications_stop_sooner():
    def simulate(x, rng):
        return bowl(x) + np.random.default_rng([*x.values(), rng.integers(2**32)]).normal(0, 5)

    dear, cheap = (minimize(simulate, cost=cost, budget=150).replications for cost in (1.0, 0.01))
    assert 10 <= dear < cheap


def test_a_time_limit_starts_nothing_once_it_has_passed(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])

    def simulate(x, rng):
        clock[0] += 10
        return bowl(x)

    assert minimize(simulate, time_limit=45).replications == 5


@pytest.mark.rough
def test_a_closing_stage_uses_fresh_streams_and_limits_its_claim():
    def simulate(x, rng):
        u = rng.random()
        return {"y": bowl(x) + u * x["a"], "u": u}

    result = minimize(simulate, budget=20, output="y")
    closing = gpovs.confirm(simulate, result, delta=0.1, finalists=4, confidence=0.9)
    assert closing.guarantee.startswith("Among these 4 finalists only")
    assert not set(closing.history.u) & set(result.history.u)
    finalists = result.ranking[["a", "b"]][:4].to_dict("records")
    assert closing.best == min(finalists, key=lambda x: bowl(x) + x["a"] / 2)


def staffed(x, rng):
    service = 1 - math.exp(-(x["a"] + 2 * x["b"]) / 10)
    return {
        "cost": 3 * x["a"] + 5 * x["b"] + rng.normal(),
        "service": service + rng.normal(0, 0.02),
    }


class TestLimitsOnOutputs:
    """Service reaches 0.8 once a + 2b ≥ 17, and the cheapest such point costs 43."""

    @pytest.mark.parametrize(
        "objective",
        [{"objective": lambda x: 3 * x["a"] + 5 * x["b"]}, *in_audit({"output": "cost"})],
    )
    def test_the_answer_is_feasible_and_nearly_the_cheapest(self, objective, tmp_path):
        path = tmp_path / "run.db"
        result = minimize(
            staffed, subject_to="service >= 0.8", budget=sized(24, 40), storage=path, **objective
        )
        assert result.feasible
        assert result.probability_feasible >= 0.9
        assert result.best["a"] + 2 * result.best["b"] >= 17
        assert 3 * result.best["a"] + 5 * result.best["b"] <= 46
        assert "Probability feasible" in str(result)
        loaded = Study.load(path).result()
        assert loaded.best == result.best
        if "objective" in objective:
            # The file holds the function only as its values.
            write_report(loaded, tmp_path / "report.html")

    @pytest.mark.audit
    def test_maximizing_under_an_upper_limit(self):
        result = gpovs.maximize(
            staffed, SPACE, output="service", subject_to=["cost <= 31.5"], budget=35, seed=0
        )
        assert 3 * result.best["a"] + 5 * result.best["b"] <= 31.5
        assert result.best["a"] + 2 * result.best["b"] >= 11

    @pytest.mark.parametrize(("limit", "rare"), [("y >= 0.03", 1), ("y <= 0.97", 0)])
    def test_one_rare_outcome_is_not_proof_of_a_rate(self, limit, rare):
        outcomes = iter([1 - rare] * 15 + [rare])
        result = gpovs.minimize(
            lambda x, rng: {"y": next(outcomes)},
            Lattice({"a": (0, 19)}),
            objective=lambda x: x["a"],
            subject_to=limit,
            budget=16,
            seed=0,
        )
        # At a rate of 0.02, which breaks the limit, 16 draws hold one 28% of the time.
        assert not result.feasible

    @pytest.mark.rough
    def test_it_says_plainly_when_nothing_is_feasible(self):
        result = minimize(
            staffed, output="cost", subject_to=["service >= 0.8", "cost <= 20"], budget=14
        )
        assert not result.feasible
        assert "No decision was found that meets" in str(result)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"subject_to": "service is high"}, "Write an output"),
            ({"subject_to": "service == 0.8"}, "Write an output"),
            ({"subject_to": "servise >= 0.8"}, "Did you mean 'service'"),
            ({"subject_to": "service >= 0.8", "policy": "random"}, "ConstrainedKG"),
            ({"objective": lambda x: 0, "output": None}, "needs subject_to"),
        ],
    )
    def test_bad_limits_name_their_cause(self, options, message):
        with pytest.raises(GpovsError, match=message):
            minimize(staffed, **{"output": "cost", "budget": 5, **options})


@pytest.mark.parametrize(("effort", "proved"), [(math.inf, True), (0, False)])
@pytest.mark.rough
def test_the_details_say_if_a_step_was_not_proved_best(effort, proved):
    space, policy = Lattice({"a": (0, 39), "b": (0, 39)}), KnowledgeGradient(effort=effort)
    result = minimize(lambda x, rng: bowl(x) + rng.normal(), space, budget=13, policy=policy)
    assert ("3 of 3 steps" not in " ".join(result.details)) == proved
    assert "proved" not in str(result)


class TestLatticesTooLargeToList:
    axes = {f"x{i}": (0, 49) for i in range(10)}  # noqa: RUF012
    total = " + ".join(axes)

    @pytest.mark.parametrize("constraint", [f"{total} == 60", f"{total} >= 480", "x0 * x1 == 77"])
    def test_a_tight_constraint_does_not_stall_sampling(self, constraint):
        space, rng = Lattice(self.axes, constraints=constraint), np.random.default_rng(0)
        design = space.design(30, rng)
        near = space.around(design[:1], 200, rng)
        assert len(np.unique(design, axis=0)) == 30
        assert len(np.unique(near, axis=0)) > 20
        assert all(space.decode(row) in space for row in itertools.chain(design, near))

    def test_a_study_improves_says_that_it_searched_a_part_and_resumes(self, tmp_path):
        space, path = Lattice(self.axes, constraints=f"{self.total} == 200"), tmp_path / "run.db"

        def distance(x):
            return sum((x[f"x{i}"] - 10 * i) ** 2 for i in range(4))

        result = minimize(lambda x, rng: distance(x) + rng.normal(), space, budget=40, storage=path)
        assert (result.history[list(self.axes)].sum(axis=1) == 200).all()
        assert distance(result.best) < result.history.value[:22].min() / 2
        assert "only its promising parts" in str(result)
        assert Study.load(path).result().best == result.best

    def test_what_needs_a_list_is_refused_at_once(self):
        with pytest.raises(GpovsError, match="too large to list"):
            gpovs.compare_to_standard(
                lambda x, rng: pytest.fail(), Lattice(self.axes), threshold=0, budget=9
            )
        with pytest.raises(GpovsError, match="space is empty"):
            Lattice(self.axes, constraints=f"{self.total} == 999")
        assert len(Lattice(self.axes)) == 50**10


@pytest.mark.audit
@pytest.mark.parametrize("shared", [True, False])
def test_the_interval_covers_where_all_points_are_equal(shared):
    own, runs = np.random.default_rng(0), 200
    intervals = [
        minimize(
            lambda x, rng: (rng if shared else own).normal(5, 3), budget=12, seed=seed
        ).interval
        for seed in range(runs)
    ]
    covered = np.mean([low <= 5 <= high for low, high in intervals])
    assert covered >= 0.95 - 3 * (0.95 * 0.05 / runs) ** 0.5


@pytest.mark.rough
def test_outcomes_of_zero_and_one_get_a_warning():
    result = minimize(lambda x, rng: rng.random() < x["a"] / 11, budget=12)
    assert "0 or 1" in str(result)


def test_the_default_kernel_fits_its_power_and_the_result_shows_it():
    def shown(surface):
        space = gpovs.Lattice({"a": (0, 39)})
        past = pd.DataFrame({"a": range(40), "value": surface})
        result = gpovs.Study(space, direction="minimize", data=past, seed=0).result()
        (line,) = (each for each in result.details if "p = " in each)
        return float(line.split("p = ")[1][:4])

    # A sine is smooth, and a random walk has p = 1.
    assert shown(np.sin(np.arange(40) / 5)) > 1.9
    assert shown(np.random.default_rng(0).normal(size=40).cumsum()) < 1.7


@pytest.mark.rough
def test_a_sum_is_modelled_by_its_parts_on_few_axes_unless_the_user_gives_a_model():
    def simulate(x, rng):
        return {"costs": rng.normal([(x["a"] - 3) ** 2, (x["b"] - 6) ** 2], 0.5)}

    space = gpovs.Lattice({"a": (0, 9), "b": (0, 9)})
    options = {"objective": "sum(costs)", "budget": 24, "seed": 0}
    result = gpovs.minimize(simulate, space, **options)
    assert result.best == {"a": 3, "b": 6}
    assert result.model.parts.num_outputs == 2
    own = gpovs.minimize(simulate, space, model=LatticeGP(space=space), **options | {"budget": 2})
    assert isinstance(own.model, gpovs.models.LatticeGP)
