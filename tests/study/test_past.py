"""`data=` from several sources, and `fit` on what studies and simulators leave behind."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpovs
from gpovs.errors import InputError
from tests.cli.driving import as_json

pytestmark = pytest.mark.rough

SPACE = gpovs.Lattice({"agents": (0, 8), "rule": ["fifo", "lifo"]})
LIMITED = {"objective": "agents", "subject_to": "lost <= 30"}
QUICK = "--no-compare", "--next=0", "--no-intervals"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(x, rng):
    gain = 9 - (x["agents"] - {"fifo": 2, "lifo": 6}[x["rule"]]) ** 2 - 3 * (x["rule"] == "fifo")
    return {"gain": gain + rng.normal(0, 0.1), "lost": rng.normal(20 - x["agents"], 1, 2)}


def earlier(file, seed=0, budget=10):
    """A stored study's history."""
    options = {"output": "gain", "seed": seed, "storage": file}
    return gpovs.maximize(simulate, SPACE, budget=budget, **options).history


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    return [(file := folder / f"{seed}.db", earlier(file, seed, 18)) for seed in (0, 1)]


def taken(data, goal, space=SPACE):
    """How many replications a study starts from, and their total gain."""
    setup = gpovs.Study(
        space, direction="maximize", data=data, **goal or {"output": "gain"}
    ).view.setup
    if goal:
        return len(setup.past.X), pytest.approx(sum(each["gain"] for each in setup.past.outputs))
    seen = setup.prior.observations
    return seen.counts.sum().item(), pytest.approx((seen.counts * seen.means).sum().item())


@pytest.mark.parametrize("goal", [{}, LIMITED])
def test_several_sources_are_all_used(studies, goal):
    (file, first), (_, second) = studies
    second[:7].to_csv("runs.csv")
    total = first.gain.sum() + second.gain.sum()
    assert taken([file, "runs.csv", second[7:]], goal) == (36, total)
    assert taken(second.to_dict("records"), goal) == (18, second.gain.sum())


@pytest.mark.parametrize("goal", [{}, LIMITED])
def test_a_run_that_is_in_two_sources_counts_once(studies, goal):
    file, history = studies[0]
    Path("export.csv").write_text(pd.DataFrame(as_json("export", file))[::-1].to_csv())
    for copy in (file, history[:8], "export.csv"):
        with pytest.warns(UserWarning, match="copies of runs earlier"):
            assert taken([copy, file], goal) == (18, history.gain.sum())


def test_a_source_that_does_not_suit_is_named(studies):
    history = studies[0][1]
    for data, goal, message in [
        ([history, history.drop(columns="rule")], {}, r"data\[1\] has no column 'rule'"),
        ([history, history.assign(lost=[[1, 2, 3]] * 18)], LIMITED, r"data\[1\] has .*lost\[2\]"),
        ([history, 7], {}, r"data\[1\] must be a DataFrame"),
        ([], {}, "empty list"),
    ]:
        with pytest.raises(InputError, match=message):
            taken(data, goal)
    assert not history.attrs


@pytest.mark.parametrize("goal", [{}, LIMITED])
def test_runs_under_a_label_that_was_dropped_are_left_out(studies, goal):
    file, history = studies[0]
    narrowed, kept = gpovs.Lattice({"agents": (0, 8), "rule": ["lifo"]}), history.rule == "lifo"
    for data in (file, history):
        with pytest.warns(UserWarning, match=f"{(~kept).sum()} rows whose rule is 'fifo'"):
            assert taken(data, goal, narrowed) == (kept.sum(), history.gain[kept].sum())
    with pytest.raises(InputError, match="'lifoo' is not exactly one of the labels"):
        taken(history.assign(rule=["lifoo", *history.rule[1:]]), goal)


def test_a_study_file_takes_a_list_as_data_and_fit_takes_either_of_its_files(studies):
    (file, _), (_, history) = studies
    history.to_csv("runs.csv")
    Path("model.py").write_text("from tests.study.test_past import simulate")
    Path("study.toml").write_text(
        f'goal = "maximize"\nbudget = 3\noutput = "gain"\ndata = [{str(file)!r}, "runs.csv"]\n'
        'simulator.function = "model.py:simulate"\nseed = 0\n'
        '[axes]\nagents = { low = 0, high = 8 }\nrule = ["fifo", "lifo"]'
    )
    assert as_json("run")["best"] == {"agents": 6, "rule": "lifo"}
    assert gpovs.Study.load("study.db").view.setup.prior.observations.counts.sum() == 36
    assert as_json("fit", "study.toml", *QUICK)["replications"] == 3
    found = as_json("fit", file, *QUICK)
    assert (found["direction"], found["replications"]) == ("maximize", 18)
    assert found["best"]["x"] == {"agents": 6, "rule": "lifo"}
    assert gpovs.fit(file).space.columns == SPACE.columns
    with pytest.raises(InputError, match="gpovs export"):
        gpovs.read_table(file)


def test_a_fit_of_a_study_with_limits_says_that_it_ignores_them():
    gpovs.minimize(simulate, SPACE, budget=8, seed=0, storage="run.db", **LIMITED)
    assert (
        "may miss the study's limits"
        in as_json("fit", "run.db", "--output=lost[1]", *QUICK)["notes"][-1]
    )


def test_what_a_fit_left_out_is_in_its_summary():
    table = pd.DataFrame({"x": [*range(6)] * 3, "value": [4.1, 2.2, 0.9, 1.7, 3.8, np.nan] * 3})
    with pytest.warns(UserWarning, match="3 runs of 18"):
        model = gpovs.fit(table)
    notes = gpovs.summarize_fit(
        model, direction="minimize", next_points=0, compare=False, intervals=False
    ).notes
    assert "3 runs of 18" in notes[-2]
    assert "repeats at each point are equal" in notes[-1]


def test_a_fit_takes_standard_errors_from_the_command_line():
    rows = "".join(f"{x},{(x - 3) ** 2},100,0.2\n" for x in range(8))
    Path("means.csv").write_text("x,mean,n,error\n" + rows)
    found = as_json("fit", "means.csv", "--output=mean", "--standard-error=error", *QUICK)
    assert found["hyperparameters"]["noise_sd"] == pytest.approx(2, rel=0.05)
