import logging
import math
import pickle
from collections import Counter

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState, create_trial

from gpovs.errors import InputError
from gpovs.integrations.optuna import KnowledgeGradientSampler
from gpovs.integrations.optuna_ranges import Ranges
from gpovs.integrations.optuna_space import OptunaSpace
from gpovs.integrations.optuna_trials import Trials
from tests.effort import in_audit, sized

pytestmark = pytest.mark.rough

LINE = {"a": IntDistribution(0, 20)}


def new_study(direction="minimize", **options):
    sampler = KnowledgeGradientSampler(**{"seed": 0, **options})
    return optuna.create_study(direction=direction, sampler=sampler)


def bowl(trial):
    noise = np.random.default_rng(trial.number).normal()
    return (trial.suggest_int("a", 0, 20) - 13) ** 2 + 0.5 * noise


def with_results(pairs):
    study = new_study()
    for a, value in pairs:
        study.add_trial(create_trial(params={"a": a}, distributions=LINE, value=value))
    return study


def tried(study):
    return [trial.params["a"] for trial in study.trials]


@pytest.fixture
def warned(caplog):
    logger = logging.getLogger("optuna")
    logger.addHandler(caplog.handler)
    yield lambda: [r.message for r in caplog.records if "independently" in r.message]
    logger.removeHandler(caplog.handler)


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_homes_in_on_the_optimum_in_either_direction(direction, sign):
    study = new_study(direction)
    study.optimize(lambda trial: sign * (100 + bowl(trial)), n_trials=18)
    best = study.sampler.posterior_best(study)
    assert best.params == {"a": 13}
    assert best.mean == pytest.approx(sign * 100, abs=1)
    assert best.interval[0] < best.mean < best.interval[1]
    assert np.median(np.abs(np.array(tried(study)[10:]) - 13)) <= 2


def test_every_discrete_kind_of_parameter_is_modelled(warned):
    def objective(trial):
        trial.suggest_int("fixed", 3, 3)
        return (
            abs(trial.suggest_int("stepped", 10, 30, step=10) - 20) / 10
            + abs(trial.suggest_float("share", 0.1, 0.3, step=0.1) - 0.3) * 10
            + abs(math.log(trial.suggest_int("size", 1, 4, log=True)))
            + 2 * (trial.suggest_categorical("rule", ["fifo", None, 7]) is not None)
        )

    study = new_study()
    study.optimize(objective, n_trials=24)
    best = study.sampler.posterior_best(study)
    assert best.params == {"stepped": 20, "share": 0.3, "size": 1, "rule": None}
    assert not warned()


@pytest.mark.parametrize(
    ("distribution", "values"),
    [
        (IntDistribution(-4, 4, step=4), [-4, 0, 4]),
        (IntDistribution(2, 4, log=True), [2, 3, 4]),
        (FloatDistribution(0.1, 0.3, step=0.1), [0.1, 0.2, 0.3]),
        (CategoricalDistribution([8, 2, None]), [8, 2, None]),
    ],
)
def test_the_lattice_holds_exactly_the_distributions_values(distribution, values):
    space = OptunaSpace({"a": distribution})
    rows = space.lattice.coordinates().tolist()
    assert [space.decode(row)["a"] for row in rows] == values
    assert [list(space.encode({"a": value})) for value in values] == rows
    assert space.encode({"a": 5}) is None


def test_a_log_integer_is_modelled_on_the_log_scale():
    space = OptunaSpace({"a": IntDistribution(1, 100, log=True)})
    low, middle, high = (space.encode({"a": a})[0] for a in (1, 10, 100))
    assert middle == pytest.approx((low + high) / 2)


def test_the_posterior_best_is_not_the_luckiest_trial():
    steady = [(a, (a - 13) ** 2 / 10 + e) for a in range(0, 21, 2) for e in (-1, 0, 1)]
    study = with_results([*steady, (8, -2.0)])
    assert study.best_params == {"a": 8}
    assert abs(study.sampler.posterior_best(study).params["a"] - 13) <= 1


def test_a_seed_fixes_the_course_whatever_is_asked_or_pickled_on_the_way():
    plain, disturbed, other = new_study(), new_study(), new_study(seed=1)
    plain.optimize(bowl, n_trials=13)
    other.optimize(bowl, n_trials=4)
    disturbed.optimize(bowl, n_trials=11)
    disturbed.sampler.posterior_best(disturbed)
    disturbed.sampler = pickle.loads(pickle.dumps(disturbed.sampler))
    disturbed.optimize(bowl, n_trials=2)
    assert tried(disturbed) == tried(plain)
    assert tried(other) != tried(plain)[:4]


def test_a_sampler_that_moves_to_another_study_forgets_the_first():
    first, second = (with_results((a, abs(a - low)) for a in range(21)) for low in (3, 16))
    first.ask(LINE)
    assert first.sampler.posterior_best(second).params == {"a": 16}


def test_running_trials_push_the_next_ones_elsewhere():
    study = with_results((a, math.sin(a) + e) for a in range(0, 21, 5) for e in (-0.1, 0.1))
    assert len({study.ask(LINE).params["a"] for _ in range(3)}) > 1


def test_threads_share_one_sampler():
    study = new_study()
    study.optimize(bowl, n_trials=16, n_jobs=2)
    assert abs(study.sampler.posterior_best(study).params["a"] - 13) <= 2


def crash():
    raise RuntimeError


def prune():
    raise optuna.TrialPruned


@pytest.mark.parametrize("lose", [crash, prune, lambda: math.inf], ids=["fail", "prune", "inf"])
def test_a_point_that_never_gives_a_result_is_given_up(lose):
    study = with_results((a, (a - 13) ** 2 + e) for a in range(1, 21, 5) for e in (-1, 0, 1))
    study.optimize(
        lambda trial: lose() if trial.suggest_int("a", 0, 20) == 13 else bowl(trial),
        n_trials=10,
        catch=RuntimeError,
    )
    assert 1 <= Counter(tried(study))[13] <= 2
    assert study.sampler.posterior_best(study).params["a"] in (11, 12, 14)


def test_a_point_that_worked_once_and_is_then_always_pruned_is_not_proposed_for_ever():
    study = with_results((a, (a - 13) ** 2 / 20 + (-1) ** a) for a in range(21))
    for _ in range(6):
        study.tell(study.ask(LINE), state=TrialState.PRUNED)
    assert len(set(tried(study)[21:])) > 1


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_enqueued_trials_are_run_and_learnt_from_unless_out_of_range():
    study = new_study()
    for a in [99, *range(3, 21, 2)]:
        study.enqueue_trial({"a": a})
    study.optimize(bowl, n_trials=10)
    assert tried(study) == [99, *range(3, 21, 2)]
    assert study.sampler.posterior_best(study).params == {"a": 13}


def test_a_lattice_too_large_to_list_is_searched():
    def objective(trial):
        return sum(trial.suggest_int(name, 0, 99) for name in "abcd")

    study = new_study()
    study.optimize(objective, n_trials=18)
    assert sum(study.sampler.posterior_best(study).params.values()) < sized(30, 10)


@pytest.mark.parametrize("warn", [True, False])
def test_a_continuous_parameter_falls_back_with_one_warning(warn, warned):
    study = new_study(warn_independent_sampling=warn)
    study.optimize(lambda trial: bowl(trial) + trial.suggest_float("rate", 0, 1), n_trials=3)
    assert ["`rate`" in message for message in warned()] == [True] * warn
    assert set(study.sampler.posterior_best(study).params) == {"a"}


def test_a_parameter_that_some_trials_lack_falls_back_with_a_warning(warned):
    study = new_study()
    study.optimize(bowl, n_trials=1)
    study.optimize(lambda trial: bowl(trial) + trial.suggest_int("late", 0, 1), n_trials=1)
    assert ["`late`" in message for message in warned()] == [True]


def test_several_objectives_are_refused():
    study = optuna.create_study(directions=["minimize"] * 2, sampler=KnowledgeGradientSampler())
    with pytest.raises(InputError, match="2 objectives"):
        study.ask(LINE)


@pytest.mark.parametrize("results", [[], [(3, math.inf)]])
def test_there_is_no_posterior_best_without_a_result(results):
    study = with_results(results)
    with pytest.raises(InputError, match="no completed trial"):
        study.sampler.posterior_best(study)


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
@pytest.mark.parametrize(("noise", "answers"), [(0.5, {12, 13, 14}), *in_audit((0.0, {12}))])
def test_the_best_parameters_meet_the_trials_constraints(noise, answers):
    rng = np.random.default_rng(0)

    def objective(trial):
        agents = trial.suggest_int("agents", 1, 20)
        trial.set_constraint("understaffed", rng.normal(12 - agents, noise))
        return rng.normal(agents, 0.3)

    sampler = KnowledgeGradientSampler(seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=sized(18, 25))
    best = sampler.posterior_best(study)
    assert best.params["agents"] in answers
    assert best.probability_feasible >= 0.9


@pytest.mark.parametrize(
    ("first", "then", "best"), [((1, 20), (1, 40), 25), ((1, 40), (5, 18), 18)]
)
def test_it_follows_a_range_that_changes(first, then, best, warned):
    study = new_study()
    for ends, trials in ((first, 11), (then, 12)):
        study.optimize(lambda trial, ends=ends: (trial.suggest_int("a", *ends) - 25) ** 2, trials)
    assert study.sampler.posterior_best(study).params == {"a": best}
    assert np.median(np.abs(np.subtract(tried(study)[-6:], best))) <= 4
    assert len(warned()) <= 1


@pytest.mark.parametrize(
    "objective",
    [
        lambda trial: trial.suggest_int(f"only in {trial.number % 2}", 0, 9),
        lambda trial: trial.suggest_int("a", 0, 9 + trial.number),
        lambda trial: trial.suggest_int("a", 0, 9) + math.inf,
    ],
)
def test_it_never_turns_random_in_silence(objective, warned):
    new_study().optimize(objective, 12)
    assert warned()


def shared_staff(trial):
    day = trial.suggest_int("day", 0, 20)
    return (day - 9) ** 2 + (trial.suggest_int("6-14", 0, 20 - day) - 17) ** 2


def shared_budget(trial):
    lines = trial.suggest_int("lines", 1, 8)
    return 4 * (lines - 3) ** 2 + (trial.suggest_int("crew", 1, 24 // lines) - 9) ** 2


@pytest.mark.parametrize(
    ("objective", "best"),
    [(shared_staff, {"day": 6, "6-14": 14}), (shared_budget, {"lines": 3, "crew": 8})],
)
def test_the_best_is_found_on_the_edge_of_a_range_that_depends_on_another(objective, best, warned):
    study = new_study()
    study.optimize(objective, 22)
    assert study.sampler.posterior_best(study).params == best
    assert not warned()


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (IntDistribution(1, 9), lambda a: IntDistribution(a + 1, 2 * a + 3)),
        (IntDistribution(0, 9), lambda a: IntDistribution(0, 9 - a)),
        (IntDistribution(0, 6), lambda a: IntDistribution(a, a + 6, step=3)),
        (IntDistribution(1, 6), lambda a: IntDistribution(1, 2**a, log=True)),
        (FloatDistribution(0, 1, step=0.25), lambda a: FloatDistribution(0, 1 - a, step=0.25)),
        (CategoricalDistribution(["s", "xl"]), lambda a: IntDistribution(len(a), 3 * len(a))),
    ],
)
def test_a_learnt_range_holds_just_the_pairs_that_the_objective_allows(first, second):
    def values(distribution):
        if isinstance(distribution, CategoricalDistribution):
            return list(distribution.choices)
        return np.arange(distribution.low, distribution.high + 1e-9, distribution.step).tolist()

    trials = [
        create_trial(
            params={"idle": idle, "a": a, "b": second(a).low},
            distributions={"idle": IntDistribution(0, 1), "a": first, "b": second(a)},
            value=0,
        )
        for idle in (0, 1)
        for a in values(first)
    ]
    ranges = Ranges(trials)
    space = OptunaSpace(ranges.distributions, ranges.planes)
    X = space.lattice.coordinates()
    found = map(space.decode, X[space.in_range(ranges.nearest, X, surely=True)].tolist())
    allowed = {(a, b) for a in values(first) for b in values(second(a))}
    assert {(x["a"], x["b"]) for x in found} == allowed


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
@pytest.mark.parametrize("kind", ["violation", "flag", "only if broken"])
def test_a_constraint_of_zero_is_met(kind):
    def objective(trial):
        over = max(0, trial.suggest_int("agents", 1, 12) - 8)
        if over or kind != "only if broken":
            trial.set_constraint("limit", over > 0 if kind == "flag" else over)
        return 10 * trial.params["agents"] + np.random.default_rng(trial.number).normal(0, 0.1)

    study = new_study("maximize")
    for agents in [*range(1, 13), 7, 8, 8, 9]:
        study.enqueue_trial({"agents": agents})
    study.optimize(objective, 17)
    best = study.sampler.posterior_best(study)
    assert (best.params, best.probability_feasible > 0.99) == ({"agents": 8}, True)


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
@pytest.mark.parametrize(
    ("searching", "last", "read"),
    [(True, 0, [-1, 1, -1]), (False, 0, [0, 3, 0]), (True, 2, [0, 3, 2])],
)
def test_only_the_search_reads_a_steady_violation_as_met_or_not(searching, last, read):
    study = new_study()
    for a, over in [(4, 0), (9, 3), (4, last)]:
        study.enqueue_trial({"a": a})
        trial = study.ask(LINE)
        trial.set_constraint("over", over)
        study.tell(trial, a)
    trials = Trials(study, OptunaSpace(LINE), {}, {}, searching=searching)
    assert [each["trial constraints"][0] for each in trials.ledger.observations().outputs] == read
