import math
import pickle

import numpy as np
import pandas as pd
import pytest
import torch

import gpovs
from gpovs import GpovsError, Lattice, Study
from gpovs.models import CorrelatedNormal, LatticeGP
from gpovs.policies import KnowledgeGradient
from tests.effort import in_audit, sized
from tests.oracles import power_exponential

SPACE = Lattice({"a": (0, 11), "b": (0, 11)}, constraints="a + b <= 15")


def bowl(x):
    return (x["a"] - 3) ** 2 + (x["b"] - 8) ** 2


def noisy_bowl(x, rng):
    return bowl(x) + rng.normal()


def minimize(simulate=noisy_bowl, space=SPACE, **options):
    return gpovs.minimize(simulate, space, **{"budget": 25, "seed": 0, **options})


def new_study(**options):
    return Study(SPACE, **{"direction": "minimize", "seed": 0, **options})


@pytest.fixture(scope="module")
def result():
    return minimize()


def test_it_finds_the_bottom_of_a_bowl_and_reports_it_in_the_users_sign(result):
    assert bowl(result.best) <= 1
    assert result.interval[0] < result.mean < result.interval[1]
    assert abs(result.mean - bowl(result.best)) < result.interval[1] - result.interval[0]


def test_the_answer_is_the_best_posterior_mean(result):
    means = result.model.posterior(SPACE.points()).mean[:, 0]
    assert result.best == list(SPACE)[means.argmin()]
    assert result.mean == pytest.approx(means.min().item())


def test_an_untried_point_that_barely_leads_is_not_the_answer():
    space = Lattice({"a": (0, 30)})
    model = LatticeGP(
        [[0], [1], [2], [3]], [[9], [3], [3.1], [3]], space=space, power=2, noise=1e-4
    )
    model.set_hyperparameters({"coefficients": [2.9], "lengthscale": 0.5, "outputscale": 25})
    model.fitted_at, model.refit = 4, None
    result = Study(space, direction="minimize", model=model).result()
    assert result.best["a"] in (1, 3)
    assert result.ranking["mean"][1] < result.mean
    assert "too few replications" in str(result)


def test_the_answer_is_not_the_luckiest_draw():
    study = Study(Lattice({"a": ["steady", "lucky"]}), direction="maximize", seed=0)
    draws = {"steady": iter([5, 6, 4, 5, 5]), "lucky": iter([9, -3, -2, -4, -1])}
    for job in study.ask(10):
        study.tell(job, next(draws[job.x["a"]]))
    result = study.result()
    assert (result.best, result.sample_mean, result.sample_count) == ({"a": "steady"}, 5, 5)
    for part in ("a='steady'", "95% interval", "5.00 over 5 replications", "approximate"):
        assert part in str(result)


def test_the_history_has_a_feasible_row_for_each_replication(result):
    assert list(result.history) == ["a", "b", "value"]
    assert len(result.history) == result.replications == 25
    assert (result.history.a + result.history.b <= 15).all()


def test_minimizing_f_and_maximizing_minus_f_visit_the_same_points(result):
    mirror = gpovs.maximize(lambda x, rng: -noisy_bowl(x, rng), SPACE, budget=25, seed=0)
    pd.testing.assert_frame_equal(mirror.history.assign(value=lambda h: -h.value), result.history)
    assert (mirror.best, mirror.mean) == (result.best, -result.mean)
    assert mirror.interval == (-result.interval[1], -result.interval[0])


def test_stopping_looking_and_going_on_changes_nothing(result):
    study = new_study()
    study.run(noisy_bowl, budget=4)
    study.run(noisy_bowl, budget=17)
    for _ in range(8):
        (job,) = study.ask()
        study.tell(job, noisy_bowl(job.x, job.rng))
    pd.testing.assert_frame_equal(study.history, result.history)


def test_a_stream_follows_from_the_seed_the_point_and_its_replicate_number():
    def draws(seed, design):
        policy = KnowledgeGradient(design=design, initial=12)
        model = LatticeGP(space=Lattice({"a": (1, 4)}))
        study = Study(model.space, direction="minimize", seed=seed, model=model, policy=policy)
        jobs = [pickle.loads(pickle.dumps(job)) for job in study.ask(12)]
        return sorted((job.x["a"], job.rng.random()) for job in jobs)

    assert draws(1, "latin") == draws(1, "uniform")
    assert len({draw for _, draw in draws(1, "latin") + draws(2, "latin")}) == 24


@pytest.mark.rough
def test_a_study_leaves_the_global_random_state_alone():
    before = torch.get_rng_state()
    minimize(budget=12)
    assert torch.equal(torch.get_rng_state(), before)


def test_an_unseeded_study_can_be_repeated_from_the_seed_that_it_drew():
    first = new_study(seed=None)
    again = new_study(seed=first.seed)
    assert [job.x for job in first.ask(5)] == [job.x for job in again.ask(5)]


def test_jobs_asked_together_take_each_other_into_account():
    study = new_study()
    study.run(noisy_bowl, budget=11)
    jobs = study.ask(4)
    assert len({tuple(job.x.values()) for job in jobs}) > 1
    for job in reversed(jobs):
        study.tell(job, noisy_bowl(job.x, job.rng))
    assert study.history.index[-4:].tolist() == [14, 13, 12, 11]


@pytest.mark.rough
def test_named_outputs_are_all_kept():
    def simulate(x, rng):
        return {"a": "note", "cost": noisy_bowl(x, rng)}

    result = minimize(simulate, budget=11, output="cost")
    assert list(result.history) == ["a", "b", "cost", "a_output"]
    assert "Estimated cost" in str(result)


@pytest.mark.rough
def test_a_simulator_may_change_its_argument():
    def simulate(x, rng):
        return x.pop("a") + rng.normal()

    assert minimize(simulate, Lattice({"a": (0, 1)}), budget=12).history.a.notna().all()


def test_many_steps_on_nine_points():
    space = Lattice({"a": (2, 4), "b": (7, 9)})
    result = minimize(space=space, budget=sized(40, 200))
    assert result.best == {"a": 3, "b": 8}
    assert len(result.model.observations) == 9


@pytest.mark.rough
@pytest.mark.parametrize("constant", [0.0, 0.1, -1e9])
def test_a_constant_output(constant):
    result = minimize(lambda x, rng: constant, budget=15)
    assert result.mean == pytest.approx(constant)
    assert result.interval[0] <= constant <= result.interval[1]
    assert "same value" in str(result)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-30), *in_audit((0, 1e9), (0, 1e-9))])
def test_outputs_of_any_size(shift, scale):
    result = minimize(lambda x, rng: shift + scale * noisy_bowl(x, rng))
    assert bowl(result.best) <= 1
    assert 0.1 < (result.interval[1] - result.interval[0]) / scale < 10


def test_a_noiseless_simulator():
    assert minimize(lambda x, rng: bowl(x)).best == {"a": 3, "b": 8}


def test_an_axis_with_one_level_and_a_space_with_one_point():
    assert bowl(minimize(space=Lattice({"a": [3], "b": (0, 11)}), budget=14).best) <= 1
    alone = minimize(space=Lattice({"a": [3], "b": [8]}), budget=14)
    assert alone.sample_count == 14
    assert alone.mean == pytest.approx(alone.sample_mean, abs=0.01)


@pytest.mark.parametrize("budget", [1, 2, 5])
def test_a_budget_smaller_than_the_starting_design_is_kept_and_claims_nothing(budget):
    result = minimize(budget=budget)
    assert result.replications == budget
    assert result.best in SPACE
    assert result.interval == (-math.inf, math.inf)
    assert "too few replications" in str(result)


def test_a_users_prior_is_in_the_users_sign_and_needs_no_starting_design():
    points = SPACE.points()
    mean = [bowl(x) for x in SPACE]
    covariance = power_exponential(points, points, 4, [0.1, 0.1], 2)
    result = minimize(model=CorrelatedNormal(mean, covariance, noise=1, space=SPACE), budget=5)
    assert bowl(result.best) <= 2
    assert all(bowl(x) < 20 for x in result.history.to_dict("records"))


def test_a_model_with_data_starts_the_study_warm(result):
    history = result.history
    model = LatticeGP(history[["a", "b"]], history[["value"]], space=SPACE)
    assert bowl(minimize(model=model, budget=1, seed=1).best) <= 1


def test_after_ctrl_c_the_study_is_reachable_and_goes_on(result):
    calls = iter(range(100))

    def simulate(x, rng):
        value = noisy_bowl(x, rng)
        if next(calls) >= 13:
            raise KeyboardInterrupt
        return value

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(simulate)
    assert caught.value.study.result().replications == 13
    resumed = caught.value.study.run(noisy_bowl, budget=25)
    pd.testing.assert_frame_equal(resumed.history, result.history)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "return statement"),
        ("12.5", "text '12.5'"),
        ([1, 2], "one number"),
        (np.ones(2), "one number"),
        (math.nan, "returned nan"),
        ({}, "empty dict"),
        ({"cost": 1, "wait": 2}, "output='cost'"),
    ],
)
def test_a_bad_return_value_names_its_cause_and_its_point(returned, message):
    with pytest.raises(GpovsError, match=f"a=.*b=.*{message}"):
        minimize(lambda x, rng: returned)


@pytest.mark.parametrize("returned", [True, 1, np.float32(1), np.ones(1), torch.ones(()), {"y": 1}])
def test_any_single_number_is_a_result(returned):
    assert minimize(lambda x, rng: returned, budget=1).history.iloc[0, -1] == 1.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 0}, "budget must be a whole number"),
        ({"budget": 2.5}, "budget must be a whole number"),
        ({"seed": -1}, "seed"),
        ({"sede": 1}, "Did you mean 'seed'"),
        ({"policy": "gk"}, "Unknown policy"),
        ({"space": {"a": (1, 2)}}, "gpovs.Lattice"),
        ({"simulate": lambda x: 0}, r"simulate\(x, rng\)"),
        ({"simulate": lambda x, rng: {"cost": 1}, "output": "cots"}, "Did you mean 'cost'"),
        ({"model": LatticeGP}, "instance"),
        ({"model": LatticeGP([[1]], [[1]])}, "other axes"),
    ],
)
def test_bad_arguments_name_their_cause(options, message):
    with pytest.raises(GpovsError, match=message):
        minimize(**options)


def test_a_job_is_told_once_and_only_to_its_own_study():
    study, other = new_study(), new_study(seed=1)
    (job,), (foreign,) = study.ask(), other.ask()
    with pytest.raises(GpovsError, match="no results yet"):
        study.result()
    with pytest.raises(GpovsError, match="None"):
        study.tell(job, None)
    study.tell(job, 1.0)
    with pytest.raises(GpovsError, match="already has a result"):
        study.tell(job, 2.0)
    with pytest.raises(GpovsError, match="not a job of this study"):
        study.tell(foreign, 2.0)
    assert study.history.value.tolist() == [1.0]


@pytest.mark.parametrize(("terminal", "shown"), [("1", True), ("0", False)])
def test_the_bar_shows_only_on_a_terminal(monkeypatch, capsys, terminal, shown):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    minimize(budget=3)
    assert ("3/3" in capsys.readouterr().err) == shown


def test_a_table_of_past_runs_starts_a_study(result):
    warm = minimize(data=result.history, budget=1, seed=1)
    assert (bowl(warm.best) <= 1, warm.replications) == (True, 1)
    past = pd.DataFrame({"alternative": ["a", "b"], "value": [9, 1], "n": [50, 50], "sd": [1, 1]})
    chosen = gpovs.select_best(
        lambda x, rng: 5, ["a", "b"], direction="minimize", budget=2, data=past
    )
    assert chosen.best == "b"
