"""A planner's questions, on a desk whose means are known."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gpovs
from gpovs import GpovsError, Lattice, SimulatorError, Study
from gpovs.policies import ConstrainedKG
from gpovs.report import plot_frontier, plot_limits, plot_ranking, write_report
from tests.effort import in_audit, sized

SPACE = Lattice({"early": (1, 8), "late": (1, 8)})
DESIGNS = pd.DataFrame({"early": [2, 3, 3, 5, 8], "late": [8, 4, 5, 6, 8]})
TODAY, CHEAPEST = {"early": 5, "late": 6}, {"early": 3, "late": 5}
GOAL = {"objective": "80*(early + late) + 10*overtime", "subject_to": "wait <= 1.15"}


def means(x):
    return {"wait": np.array([3 / x["early"], 5 / x["late"]]), "overtime": 10 / x["late"]}


def cost(x):
    return 80 * (x["early"] + x["late"]) + 10 * means(x)["overtime"]


def desk(x, rng):
    found = {name: mean * rng.gamma(100, 0.01, np.shape(mean)) for name, mean in means(x).items()}
    return found | {"full": rng.random() < 0.3, "log": "fine", "trace": [0.0] * rng.integers(3)}


def minimize(simulate=desk, **options):
    return gpovs.minimize(simulate, SPACE, **{**GOAL, "budget": 30, "seed": 0, **options})


def select(**options):
    given = {**GOAL, "direction": "minimize", "budget": 50, "seed": 0, **options}
    return gpovs.select_best(desk, DESIGNS, **given)


def holds(row, truth):
    """Within the 95% interval made twice as wide, which is 3.9 standard errors."""
    mean, low, high = row
    return mean - 2 * (mean - low) <= truth <= mean + 2 * (high - mean)


@pytest.fixture(scope="module", params=[minimize, select])
def plan(request):
    return request.param(baseline=TODAY)


def test_the_answer_is_the_cheapest_feasible_plan_and_was_repeated(plan):
    assert (plan.best, plan.feasible) == (CHEAPEST, True)
    assert plan.sample_count > 1
    assert 0 <= plan.gap_bound < 170
    assert plan.history.objective.tolist() == pytest.approx(
        plan.history.eval("80*(early + late) + 10*overtime").tolist()
    )


def test_every_numeric_output_is_estimated_at_any_decision(plan):
    assert list(plan.outputs.index) == ["objective", "wait[0]", "wait[1]", "overtime", "full"]
    assert list(plan.outputs.columns) == ["mean", "low", "high"]
    assert plan.outputs.loc["objective"].tolist() == [plan.mean, *plan.interval]
    for x in (CHEAPEST, TODAY):
        truths = [cost(x), *means(x)["wait"], means(x)["overtime"], 0.3]
        assert all(map(holds, plan.estimate(x).values, truths))
    # One replication has a deviation of 0.1, so it alone would give a width of 0.39.
    assert (plan.outputs.high - plan.outputs.low)["wait[1]"] < 0.3
    with pytest.raises(GpovsError):
        plan.estimate({"early": 99, "late": 1})


def test_the_gain_over_the_baseline_has_an_interval(plan):
    gain = plan.improvement
    assert holds((gain.mean, *gain.interval), cost(TODAY) - cost(CHEAPEST))
    assert 0 < np.ptp(gain.interval) < 30


def test_the_baseline_runs_early_on_streams_that_rivals_share(plan):
    seen = plan.view.replications()
    own = (seen.X.new_tensor(plan.space.encode(TODAY)) == seen.X).all(dim=1)
    assert own[:5].any()
    assert len(set(seen.streams[own].tolist()) & set(seen.streams[~own].tolist()) - {-1}) >= 3


def test_the_printed_result_and_the_report_answer_in_order_and_in_the_users_words(plan, tmp_path):
    write_report(plan, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text("utf-8")
    steps = ["One step up"] * plan.space.spatial
    summary = page.index('id="answer"')
    end = page.index("<h2>", summary)
    for text in (str(plan), page[summary:end]):
        asked = ["early=3, late=5", "wait[", "Against the baseline", *steps, "More replications"]
        places = [text.index(each) for each in asked]
        assert places == sorted(places)
    assert not re.search(
        "KG|GP|Belief|Lattice|Policy ", str(plan) + re.sub("<img.*?>", "", page[:end])
    )
    assert page.index("<h2>Service") < page.index("<h2>Runners-up") < page.index("<h2>Details")
    (ax,) = plot_limits(plan).axes
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert drawn["the plan"] == pytest.approx(plan.outputs["mean"][["wait[0]", "wait[1]"]].values)
    assert set(drawn["limit"]) == {1.15}


def test_confirm_checks_the_limits_on_fresh_replications(plan):
    closing = gpovs.confirm(desk, plan, delta=20, finalists=2)
    assert (closing.best, closing.feasible) == (CHEAPEST, True)
    assert re.match(
        r"Among these 2 .* 0\.95, the answer breaks no limit.* 0\.0\d+ for wait", closing.guarantee
    )
    assert not set(closing.history.overtime) & set(plan.history.overtime)


@pytest.mark.rough
def test_confirm_overturns_an_answer_that_breaks_a_limit():
    def slower(x, rng):
        return {"wait": rng.normal(means(x)["wait"] * 1.3, 0.1)}

    found = minimize(objective=lambda x: x["early"] + 1.1 * x["late"])
    closing = gpovs.confirm(slower, found, tolerance=0.02, finalists=20)
    assert closing.best == {"early": 4, "late": 6}
    none = gpovs.confirm(slower, found, tolerance={"wait": 0.02}, finalists=1)
    assert not none.feasible
    assert "none meets every limit" in none.guarantee
    assert gpovs.confirm(slower, found, budget=10).guarantee is None


@pytest.fixture(scope="module")
def understaffed():
    """A plan for a known cost, whose baseline breaks a limit."""
    return minimize(baseline={"early": 2, "late": 5}, objective="80*(early + late)")


def test_one_step_up_says_what_it_costs_and_buys(understaffed):
    text = str(understaffed)
    found = re.search(r"late=6: objective \+80, wait\[1\] from (\S+) to (\S+)", text)
    assert list(map(float, found.groups())) == pytest.approx([1, 5 / 6], abs=0.15)


@pytest.mark.rough
def test_when_nothing_is_feasible_it_says_which_limit_fails_and_by_how_much():
    result = minimize(subject_to=["wait[1] <= 0.3", "overtime <= 50"], budget=16)
    assert not result.feasible
    missed = re.search(r"wait\[1\] <= 0.3: .* fails by ([\d.]+)", str(result))
    assert float(missed[1]) == pytest.approx(5 / 8 - 0.3, abs=0.1)
    assert not re.search("overtime <= 50: .*fails", str(result))


def test_a_baseline_may_break_the_limits_but_must_be_a_decision(understaffed):
    result = understaffed
    assert result.improvement == (-80, (-80, -80))
    assert re.search(r"worse by 80 .*\n.*fails wait\[0\] <= 1.15 by 0\.\d", str(result))
    with pytest.raises(
        GpovsError, match="baseline cannot be simulated: 9 is not a level of 'late'"
    ):
        minimize(baseline={"early": 2, "late": 9})


def test_a_baseline_that_is_the_best_is_the_answer_even_after_few_replications():
    wide = Lattice({"early": (1, 60), "late": (1, 60)})
    options = {"objective": "early + late", "subject_to": "wait <= 1.4", "baseline": CHEAPEST}
    result = gpovs.minimize(desk, wide, **options, budget=14, seed=0)
    assert result.improvement.mean >= 0


@pytest.mark.rough
def test_an_objective_needs_no_limit_and_its_known_part_is_not_guessed():
    def priced(x):
        return 500 * (x["early"] % 3 != 1) + 12 * x["late"] + 10 * means(x)["overtime"]

    objective = "500*(early % 3 != 1) + 12*late + 10*overtime"
    result = minimize(objective=objective, subject_to=None, budget=16)
    assert result.improvement is None
    assert max(abs(result.estimate(x)["mean"].iloc[0] - priced(x)) for x in list(SPACE)[2::8]) < 25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": ["wait", "overtime"], "objective": None}, "objective=.*subject_to=.*tradeoff"),
        ({"objective": None}, "several outputs.*objective="),
        ({"objective": "overtme"}, "Did you mean 'overtime'"),
        ({"subject_to": "log <= 1"}, "text"),
        ({"gap_tolerance": -1}, "gap_tolerance"),
    ],
)
def test_a_bad_goal_names_its_cause(options, message):
    with pytest.raises(GpovsError, match=message):
        minimize(**options)


def test_a_list_that_changes_its_length_loses_nothing():
    lengths = iter([2, 2, 2, 3])
    with pytest.raises(SimulatorError, match="a list of 3, but was a list of 2") as caught:
        minimize(lambda x, rng: {"wait": rng.random(next(lengths)), "overtime": 1})
    assert len(caught.value.study.history) == 3
    assert caught.value.study.run(desk, budget=5).replications == 5


@pytest.mark.rough
def test_a_simulator_may_refill_one_list_and_nan_in_it_is_a_failure():
    kept = [0.0, 0.0]

    def refilling(x, rng):
        kept[:] = [np.nan if x["early"] == 8 else rng.random(), x["late"]]
        return {"wait": kept, "overtime": 0}

    result = minimize(refilling, budget=10)
    assert (result.history["wait[1]"] == result.history.late).all()
    assert set(result.failures.early) == {8}


@pytest.mark.rough
@pytest.mark.parametrize("run", [partial(minimize, budget=20), select], ids=["lattice", "list"])
def test_a_resumed_study_equals_an_uninterrupted_one(run, tmp_path):
    path = tmp_path / "run.db"
    run(baseline=TODAY, storage=path, callback=lambda study: study.view.told == 17)
    resumed, whole = run(baseline=TODAY, storage=path), run(baseline=TODAY)
    pd.testing.assert_frame_equal(resumed.history, whole.history)
    assert str(Study.load(path).result()) == str(whole)


@pytest.mark.rough
def test_an_edited_price_or_limit_reads_the_stored_replications_again(tmp_path):
    path, never = tmp_path / "run.db", lambda x, rng: pytest.fail("nothing is left to simulate")
    stored = partial(minimize, storage=path, budget=16)
    first = stored(objective=lambda x: x["early"] + x["late"])
    assert Study.load(path).result().interval == (8, 8)
    edited = stored(never, objective="early + 50*overtime", subject_to="wait <= 9")
    assert edited.history.objective.tolist() == pytest.approx(
        first.history.eval("early + 50*overtime").tolist()
    )
    assert edited.best["late"] > first.best["late"]
    assert str(Study.load(path).result()) == str(edited)
    plain = stored(never, objective=None, subject_to=None, output="overtime")
    assert "objective" not in plain.history
    assert holds((plain.mean, *plain.interval), 10 / plain.best["late"])


@pytest.mark.rough
@pytest.mark.parametrize(
    ("form", "space"),
    [
        *[("items", SPACE), ("cells", DESIGNS), ("study", SPACE)],
        *in_audit(("items", DESIGNS), ("cells", SPACE), ("study", DESIGNS)),
    ],
    ids=lambda each: each if isinstance(each, str) else type(each).__name__,
)
def test_past_runs_inform_the_limits(form, space, tmp_path):
    rng, designs = np.random.default_rng(0), DESIGNS.to_dict("records") * 8
    data = pd.DataFrame([x | desk(x, rng) for x in designs])
    if form == "items":
        data[["Wait[0]", "Wait[1]"]] = data.pop("wait").tolist()
    elif form == "cells":
        data.assign(wait=data.wait.map(np.ndarray.tolist)).to_csv(data := tmp_path / "runs.csv")
    else:
        select(storage=(data := tmp_path / "old.db"), objective=None, output="overtime")
    Study(space, direction="minimize", data=data, storage=tmp_path / "new.db", **GOAL).close()
    result = Study.load(tmp_path / "new.db").result()
    assert (result.best, result.replications) == (CHEAPEST, 0)
    assert holds(result.outputs.loc["full"], 0.3)


def test_past_runs_with_a_slip_name_its_cell():
    data = pd.DataFrame(
        {"early": 2, "late": [1, 2], "overtime": 1, "wait[0]": 1, "wait[1]": [1, "l"]}
    )
    with pytest.raises(GpovsError, match=r"Row 1, column 'wait\[1\]'"):
        minimize(data=data)
    with pytest.raises(GpovsError, match="'wait', which is no axis or output"):
        minimize(data=data.iloc[:, :3])


@pytest.mark.rough
def test_limits_work_with_workers_and_vectorized_calls():
    def many(x, rng, size):
        return {k: m * rng.gamma(100, 0.01, (size, *np.shape(m))) for k, m in means(x).items()}

    with ThreadPoolExecutor(3) as pool:
        assert cost(minimize(executor=pool, workers=3, budget=40).best) <= cost(CHEAPEST) + 80
    assert cost(minimize(many, vectorized=True).best) <= cost(CHEAPEST) + 80
    study = Study(SPACE, direction="minimize", seed=0, **GOAL)
    assert len({tuple(job.x.values()) for job in study.ask(16)}) > 10


@pytest.mark.parametrize("run", [minimize, select])
@pytest.mark.parametrize("stop", [{"cost": 0.5}, {"gap_tolerance": 10}])
def test_it_stops_by_itself_once_little_is_left_to_gain(run, stop):
    result = run(budget=None, **stop)
    assert result.replications < 150
    assert cost(result.best) <= cost(CHEAPEST) + 80 * ("cost" in stop)
    assert result.gap_bound <= stop.get("gap_tolerance", np.inf)


@pytest.mark.rough
def test_a_cost_ends_a_search_in_which_nothing_is_feasible():
    assert minimize(budget=None, cost=0.5, subject_to="wait <= 0.1").replications < 100


def test_a_tighter_tolerance_takes_more_replications():
    def run(tolerance):
        return gpovs.select_best(
            lambda x, rng: rng.normal(x / 10),
            range(6),
            direction="maximize",
            gap_tolerance=tolerance,
            seed=0,
        )

    loose, tight = run(1.0), run(0.15)
    assert loose.replications < tight.replications
    assert (5 - tight.best) / 10 <= tight.gap_bound <= 0.15


def test_a_limit_on_zeros_and_ones_in_a_list_with_shared_streams():
    result = gpovs.select_best(
        lambda x, rng: {"ok": rng.random() < x, "draw": rng.random()},
        [0.4, 0.6, 0.93, 0.99],
        direction="minimize",
        objective="alternative",
        subject_to="ok >= 0.75",
        common_random_numbers=True,
        budget=150,
        seed=0,
    )
    assert (result.best, result.feasible) == (0.93, True)
    assert result.history.draw.duplicated().any()


@pytest.mark.rough
def test_an_assurance_is_the_users_to_set():
    result = minimize(subject_to="wait <= 1.01", policy=ConstrainedKG(assurance=0.999), budget=25)
    assert result.probability_feasible >= 0.999
    assert max(means(result.best)["wait"]) < 1


def test_the_rows_of_a_table_are_the_alternatives():
    result = gpovs.select_best(
        lambda x, rng: rng.normal(x["late"] - x["early"], 0.1),
        DESIGNS,
        direction="maximize",
        budget=30,
        seed=0,
    )
    assert result.best == {"early": 2, "late": 8}
    assert type(result.best["early"]) is int
    assert list(result.ranking.columns[:3]) == ["early", "late", "mean"]


def test_five_hundred_outputs_are_read_and_fitted_only_when_asked(monkeypatch):
    result = minimize(
        lambda x, rng: {"y": rng.normal(np.arange(500) + x["early"], 0.1)},
        objective="sum(y)",
        subject_to=None,
        budget=10,
    )
    assert str(result)
    assert "_others" not in vars(result.estimates)
    assert result.history.shape == (10, 503)


@pytest.mark.rough
def test_labels_on_five_axes_tell_decisions_apart():
    space = Lattice({f"agents_on_shift_{i}": (10, 12) for i in range(5)})
    result = gpovs.minimize(lambda x, rng: rng.normal(sum(x.values())), space, budget=13, seed=0)
    (ax,) = plot_ranking(result).axes
    labels = [each.get_text() for each in ax.get_yticklabels()]
    assert labels[0] == ", ".join(map(str, result.best.values()))
    assert len(set(labels)) == len(labels) == 12


class TestTradeoff:
    def test_the_frontier_is_the_true_one_and_gets_the_replications(self, tmp_path):
        aims = {"minimize": "80*(early + late)", "maximize": "-sum(wait)"}
        result = gpovs.tradeoff(
            desk, SPACE, **aims, budget=sized(30, 50), seed=0, storage=tmp_path / "t.db"
        )
        truth = pd.DataFrame([x | {"wait": means(x)["wait"].sum()} for x in SPACE])
        least = truth.groupby(truth.early + truth.late).wait.transform("min")
        excess = (truth.wait / least - 1).set_axis(pd.MultiIndex.from_frame(truth.iloc[:, :2]))
        found = result.frontier
        assert len(found) >= 13
        assert excess[list(zip(found.early, found.late, strict=True))].mean() < 0.03
        assert found["80*(early + late)"].tolist() == sorted(80 * (found.early + found.late))
        assert (found["-sum(wait)_low"] < found["-sum(wait)"]).all()
        later = result.history[10:]
        assert excess[list(zip(later.early, later.late, strict=True))].mean() < excess.mean() / 2
        pd.testing.assert_frame_equal(Study.load(tmp_path / "t.db").result().frontier, found)
        write_report(result, tmp_path / "t.html")
        assert "The trade-off" in (tmp_path / "t.html").read_text("utf-8")
        assert plot_frontier(result).axes[0].get_ylabel() == "-sum(wait)"

    def test_three_expressions_over_designs_with_a_limit(self):
        result = gpovs.tradeoff(
            desk,
            DESIGNS,
            minimize=["overtime", "early", "late"],
            subject_to="wait[0] <= 1.3",
            budget=60,
            seed=0,
        )
        found = result.frontier[["early", "late"]].values.tolist()
        assert sorted(found) == [[3, 4], [3, 5], [5, 6], [8, 8]]
        assert len(plot_frontier(result).axes) == 3
        assert "4 decisions" in str(result)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"minimize": "overtime"}, "two or three"),
            ({"minimize": ["early", "late"]}, "nothing to simulate"),
            ({"minimize": ["early", "wait"]}, "list of 2"),
            ({"minimize": ["early", "overtime"], "objective": "late"}, "no objective="),
        ],
    )
    def test_a_bad_one_names_its_cause(self, options, message):
        with pytest.raises(GpovsError, match=message):
            gpovs.tradeoff(desk, SPACE, budget=5, **options)


def test_right_after_an_edit_an_untried_answer_is_given_and_called_that(tmp_path):
    def trucks(limit, budget):
        return gpovs.minimize(
            lambda x, rng: {"wait": rng.normal(600 / x["n"], 0.05)},
            Lattice({"n": (10, 120)}),
            objective="n",
            subject_to=f"wait <= {limit}",
            budget=budget,
            seed=0,
            storage=tmp_path / "study.db",
        )

    assert trucks(8.05, 16).best == {"n": 75}
    edited = trucks(16.1, 16)
    assert (edited.best, edited.sample_count) == ({"n": 38}, 0)
    assert "has not been simulated" in str(edited)
    assert trucks(16.1, 22).sample_count > 1


@pytest.mark.rough
def test_hundreds_of_limits_are_each_watched():
    def simulate(x, rng):
        return {"load": rng.normal(np.where(np.arange(500) == 321, 6, 2) / x["n"], 0.01)}

    goal = {"objective": "n", "subject_to": "load <= 1.1", "budget": 12, "seed": 0}
    result = gpovs.minimize(simulate, Lattice({"n": (1, 8)}), **goal)
    assert result.best == {"n": 6}
    assert "load[321] is the tightest of 500" in str(result)


@pytest.mark.rough
def test_a_bare_nan_under_a_goal_is_a_failure():
    result = minimize(lambda x, rng: np.nan if x["early"] < 3 else desk(x, rng), budget=12)
    assert set(result.failures.early) == {1, 2}


@pytest.mark.audit
def test_a_start_that_the_model_doubts_is_tested_until_it_is_the_answer():
    def simulate(x, rng):
        # Only this plan is both cheap and good, and nothing around it says so.
        return {"wait": rng.normal(1 if x == {"a": 3, "b": 3} else 16 - x["a"] - x["b"], 2.5)}

    space, goal = gpovs.Lattice({"a": (0, 9), "b": (0, 9)}), {"subject_to": "wait <= 4"}
    result = gpovs.minimize(
        simulate, space, objective="a + b", start=[{"a": 3, "b": 3}], budget=50, seed=0, **goal
    )
    assert ((result.history.a == 3) & (result.history.b == 3)).sum() >= 3
    assert result.best == {"a": 3, "b": 3}
