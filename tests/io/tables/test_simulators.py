"""Tables as simulators write them. None of these needs a model."""

import io
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gpovs import Lattice, read_table
from gpovs.errors import InputError
from gpovs.goals.goal import Goal
from gpovs.io.tables.job_sheet import read_entries
from gpovs.io.tables.lists import list_in
from gpovs.io.tables.outputs import output_rows, outputs_from_table
from gpovs.io.tables.replications import observations_from_table, observations_of
from gpovs.io.tables.runs import read_runs

LINE = Lattice({"pickers": (1, 9)})
# Each run's decision and result.
RUNS = [(1 + run % 6, 50.5 + 1.25 * run) for run in range(12)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mesa(steps, agents, runs=RUNS):
    """As batch_run returns it. The cost builds up, and odd runs last a step longer."""
    rows = []
    for run, (pickers, cost) in enumerate(runs):
        last = 7 + run % 2
        for step in range(last + 1) if steps else [last]:
            row = {"RunId": run, "iteration": run // 6, "Step": step, "pickers": pickers}
            row["cost"] = cost - (last - step)
            rows += [row | {"AgentID": a, "load": a + run} for a in range(agents)] or [row]
    return pd.DataFrame(rows)


def pairs(runs):
    return sorted(runs.table[[*runs.roles.inputs, runs.roles.output]].itertuples(False, None))


def saved(table, **options):
    table.to_csv("runs.csv", **options)
    return "runs.csv"


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(("steps", "agents"), [(False, 0), (True, 0), (False, 3), (True, 3)])
def test_mesas_rows_by_step_or_agent_are_one_replication_a_run(steps, agents, shuffled):
    table = mesa(steps, agents)
    runs = read_runs(
        saved(table.sample(frac=1, random_state=0) if shuffled else table), output="cost"
    )
    assert pairs(runs) == sorted(RUNS)
    notes = " ".join(runs.notes)
    assert ("last step of each of the 12" in notes, "are 12 runs" in notes) == (steps, agents > 0)


@pytest.mark.parametrize(("steps", "agents"), [(False, 0), (True, 0), (False, 3), (True, 3)])
@pytest.mark.parametrize("shift", [0, 3])
def test_batches_that_were_joined_keep_their_runs_apart(steps, agents, shift):
    second = [(pickers + shift, cost + 100) for pickers, cost in RUNS]
    table = pd.concat([mesa(steps, agents), mesa(steps, agents, second)])
    assert pairs(read_runs(table, output="cost")) == sorted(RUNS + second)
    if steps and not agents and not shift:
        with pytest.raises(InputError, match="twice in one run"):
            read_runs(table.sort_values("Step"), output="cost")


def test_an_agents_column_is_a_list_for_a_goal_and_no_single_result():
    with pytest.raises(InputError, match="'load' differs between the agents"):
        read_runs(mesa(True, 3), output="load")
    rows = output_rows(mesa(True, 3), Goal(LINE, objective="cost + mean(load)"))
    assert rows.outputs == [
        {"cost": cost, "load": [run, run + 1, run + 2]} for run, (_, cost) in enumerate(RUNS)
    ]


def test_a_step_that_is_a_decision_stays_one():
    table = pd.DataFrame({"run_id": [0, 0, 1, 1], "step": [1, 2, 1, 2], "value": [4, 3, 5, 2]})
    assert pairs(read_runs(table)) == [(1, 4), (1, 5), (2, 2), (2, 3)]


def test_run_counters_are_not_decisions_and_an_unknown_one_is_asked_about():
    table = mesa(False, 0).drop(columns="Step").sample(frac=1, random_state=0)
    for names in ({}, {"RunId": "run_id", "iteration": "Replicate"}):
        assert read_runs(table.rename(columns=names), output="cost").roles.inputs == ("pickers",)
    with pytest.raises(InputError, match="not clear whether 'task'"):
        read_runs(table.rename(columns={"RunId": "task"}).drop(index=4), output="cost")


def test_many_rows_of_one_run_in_an_unknown_layout_get_a_note():
    table = mesa(True, 0).drop(columns="iteration").rename(columns={"RunId": "run", "Step": "t"})
    assert "Each 'run' fills 8 rows" in read_runs(table, LINE, output="cost").notes[0]


def jaamsim(intervals, outputs=("cost",), replications=True):
    """With a blank line after each scenario, and an unnamed half-width after each output."""

    def line(labels, pickers, y, width=""):
        cells = [cell for _ in outputs for cell in ([y, width] if intervals else [y])]
        return "\t".join(map(str, [*labels[: 1 + replications], pickers, *cells]))

    names = [cell for name in outputs for cell in ([name, ""] if intervals else [name])]
    lines = ["\t".join([*["Scenario", "Replication"][: 1 + replications], "pickers", *names])]
    for number in range(1, 7):
        costs = [cost for pickers, cost in RUNS if pickers == number]
        lines += [
            line([number, i], number * 1.0, y) for i, y in enumerate(costs, 1) if replications
        ]
        lines += [line([number, ""], number * 1.0, np.mean(costs), 47.6), ""]
    Path("model.dat").write_text("\n".join(lines))
    return "model.dat"


@pytest.mark.parametrize("intervals", [False, True])
def test_jaamsims_summary_rows_are_left_out(intervals):
    runs = read_runs(jaamsim(intervals), output="cost")
    assert pairs(runs) == sorted(RUNS)
    assert "6 rows with no replication" in runs.notes[0]
    two = read_runs(jaamsim(intervals, ["[Queue].Wait", "cost"]), LINE, output="cost")
    assert pairs(two) == sorted(RUNS)
    means = read_runs(jaamsim(intervals, replications=False), output="cost")
    assert pairs(means) == [(pickers, cost + 3.75) for pickers, cost in RUNS[:6]]


def test_jaamsims_file_is_known_in_any_case_and_order():
    path = Path(jaamsim(True))
    path.write_text(path.read_text().upper())
    for table in (read_table(path), read_table(path).iloc[:, ::-1]):
        assert pairs(read_runs(table, output="cost")) == sorted(RUNS)


def test_a_row_of_totals_is_no_run():
    table = mesa(False, 0)
    totals = pd.DataFrame([table.sum().to_dict() | {"RunId": "Total"}])
    runs = read_runs(saved(pd.concat([table, totals]), index=False), output="cost")
    assert (pairs(runs), "row 14" in runs.notes[0]) == (sorted(RUNS), True)


def test_only_a_summary_row_may_run_past_jaamsims_header():
    Path("a.csv").write_text("Scenario,Replication,x,cost\n1,1,4,12,5\n")
    with pytest.raises(InputError, match="beyond the header"):
        read_table("a.csv")


def test_a_scenario_is_an_input_if_nothing_else_tells_it():
    table = pd.DataFrame({"scenario": [1, 1, 2, 2], "x": [1, 2, 1, 2], "value": [4, 3, 5, 2]})
    assert read_runs(table).roles.inputs == ("scenario", "x")


@pytest.mark.parametrize(
    "cell",
    [
        *("[24 -16 1]", "[ 24. -16.\n   1.]", "[2.4e+01 -1.6E1 true]", "[24;-16;1]"),
        *("{24.0, -16.0, 1.0}", "(24, -16, 1)", "c(24, -16, 1)", "[24,-16,True]"),
        *("array([ 24, -16,   1], dtype=int32)", "tensor([24., -16., 1.])"),
    ],
)
def test_a_list_in_a_cell_is_read_as_any_tool_prints_it(cell):
    assert list_in(cell) == [24, -16, 1]


@pytest.mark.parametrize("cell", ["[1,5 2,5]", "[1,5; 2,5]", "(5)", "[1 two]", "[[1 2] [3 4]]"])
def test_a_cell_that_is_not_surely_a_list_stays_text(cell):
    assert list_in(cell) == cell


def test_a_list_that_numpy_cut_short_is_named():
    table = pd.DataFrame({"pickers": [1, 2], "waits": [np.ones(3), np.ones(2000)]})
    goal = Goal(LINE, objective="pickers", subject_to="quantile(pool(waits), 0.9) <= 4")
    with pytest.raises(InputError, match=r"row 3, column 'waits'.*cut short"):
        output_rows(saved(table), goal)


@pytest.mark.parametrize("seed", ["seed", "Random_Seed", "rng"])
def test_repeats_under_one_seed_count_once(seed):
    table = pd.DataFrame(RUNS[:6] * 4, columns=["pickers", "cost"]).assign(**{seed: 7})
    runs = read_runs(table, output="cost")
    assert pairs(runs) == RUNS[:6]
    assert "copies: 18 rows" in runs.notes[0]
    assert len(output_rows(table, Goal(LINE, objective="2*cost")).X) == 6
    assert len(read_runs(table.assign(**{seed: range(24)}), output="cost").table) == 24


def test_whole_numbers_that_agree_under_an_experiments_seed_all_count():
    table = pd.DataFrame({"pickers": [1, 1, 1, 2, 2, 2], "seed": 7, "value": [0, 0, 0, 0, 1, 0]})
    assert len(read_runs(table).table) == 6


@pytest.mark.parametrize(
    ("columns", "options"),
    [(["sem"], {}), (["sem", "std"], {}), (["sem"], {"standard_error": "SEM"})],
)
def test_standard_errors_give_the_replications_variance(columns, options):
    rng = np.random.default_rng(0)
    groups = pd.Series(rng.normal(size=40)).groupby(rng.integers(1, 5, 40))
    table = groups.agg(["mean", "count", *columns]).rename_axis("pickers").reset_index()
    seen = observations_of(read_runs(table, LINE, **options), LINE)
    np.testing.assert_allclose(seen.variances, groups.var())
    assert read_runs(table, output="mean", **options).roles.inputs == ("pickers",)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((name, "standard_error=") for name in ("sem", "cost_se", "StdErr", "Std. Error")),
        *((name, "variance or an interval") for name in ("var", "ci95", "Half-width")),
    ],
)
def test_a_spread_that_is_named_as_something_else_is_refused(name, message):
    table = pd.DataFrame({"pickers": [1, 2], "mean": [3, 4], "n": 5, name: 0.5})
    with pytest.raises(InputError, match=message):
        read_runs(table, LINE, output="mean", spread=name)


@pytest.mark.parametrize("file", [False, True])
@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, np.ma.masked, "NA", "failed: no licence"])
def test_runs_with_no_result_are_left_out_with_a_note(gap, file):
    cells = [gap if run in (0, 5) else Decimal(cost) for run, (_, cost) in enumerate(RUNS)]
    table = pd.DataFrame({"pickers": [pickers for pickers, _ in RUNS]})
    table["cost"] = np.fromiter(cells, object)
    source, kept = saved(table) if file else table, RUNS[1:5] + RUNS[6:]
    seen = observations_of(read_runs(source, LINE), LINE)
    assert (seen.counts * seen.means).sum() == sum(cost for _, cost in kept)
    rows = output_rows(source, Goal(LINE, objective="2*cost"))
    assert [each["cost"] for each in rows.outputs] == [cost for _, cost in kept]
    for notes in (read_runs(source, LINE).notes, rows.notes):
        assert f"2 runs of 12 (rows {'2, 7' if file else '0, 5'})" in notes[0]


def test_where_every_row_must_count_one_with_no_result_is_refused():
    table = pd.DataFrame({"pickers": [1, 2], "cost": [np.nan, 4]})
    with pytest.raises(InputError, match=r"cannot count.*row 0"):
        observations_from_table(table, LINE, output=None)
    with pytest.raises(InputError, match=r"cannot count.*row 0"):
        outputs_from_table(table, Goal(LINE, objective="2*cost"))


def test_a_slip_is_not_a_run_with_no_result_and_some_run_must_have_one():
    table = pd.DataFrame({"pickers": [1, 2], "cost": ["1O", 4]})
    with pytest.raises(InputError, match="'1O' is not a finite number"):
        observations_from_table(table, LINE, output=None)
    with pytest.raises(InputError, match="no row with a result for 'cost'"):
        read_runs(table.assign(cost=np.nan), LINE)


@pytest.mark.parametrize("file", [False, True])
def test_a_gap_in_a_list_fails_a_run_only_if_the_goal_reads_it(file):
    masked = np.ma.masked_invalid
    lost = [np.nan, masked([1, np.nan]), masked([np.nan, 3.0]), np.array([4, np.nan]), [5, 6]]
    table = pd.DataFrame({"pickers": range(1, 6), "lost": pd.Series(lost, dtype=object)})
    rows = output_rows(saved(table) if file else table, Goal(LINE, objective="lost[1]"))
    assert (rows.X[:, 0].tolist(), [each["lost"][1] for each in rows.outputs]) == ([3, 5], [3, 6])


def outcomes(text, **goal):
    Path("jobs.csv").write_text(text)
    entries = read_entries(read_table("jobs.csv"), 9, lambda job: {}, Goal(LINE, **goal))
    return ["failed" if isinstance(each.outcome, str) else each.outcome for each in entries]


@pytest.mark.parametrize("nan", ["NaN", "-nan", str(pd.NA), str(np.ma.masked)])
def test_nan_in_a_job_sheet_is_a_failure_and_a_blank_is_not(nan):
    plain = f"job,result\n0,{nan}\n1,3.5\n2,\n"
    assert outcomes(plain) == ["failed", 3.5, None]
    assert outcomes(plain, output="y", subject_to="y <= 9") == ["failed", {"y": 3.5}, None]
    for rows in (
        f"job,y\n0,[1 {nan}]\n1,{nan}\n2,\n3,[{nan} 2]\n",
        f"job,y[0],y[1]\n0,1,{nan}\n1,{nan},{nan}\n2,,\n3,{nan},2\n",
    ):
        *others, last = outcomes(rows, objective="y[1]")
        assert (others, last["y"][1]) == (["failed", "failed", None], 2)


def workbook(rows, change=lambda xml: xml, *, write_only=False):
    book = openpyxl.Workbook(write_only=write_only)
    sheet = book.create_sheet() if write_only else book.active
    for row in rows:
        sheet.append(row)
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as source, zipfile.ZipFile("a.xlsx", "w") as copy:
        for name in source.namelist():
            xml = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            copy.writestr(name, change(xml))
    return "a.xlsx"


FORMULAS = [["a", "cost"], [1, 5], [2, "=A3*2"]]


@pytest.mark.parametrize("stored", [b"", b"<v/>", b"<v></v>", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_named(stored):
    with pytest.raises(InputError, match="Row 3, column 2 holds a formula with no stored value"):
        read_table(workbook(FORMULAS, lambda xml: xml.replace(b"<v></v>", stored)))


@pytest.mark.parametrize("value", [0, 4])
def test_a_formula_that_a_spreadsheet_saved_gives_its_value(value):
    def calculated(xml):
        return xml.replace(b"<v></v>", b"<v>%d</v>" % value).replace(b'fullCalcOnLoad="1"', b"")

    assert read_table(workbook(FORMULAS, calculated))["cost"].tolist() == [5, value]


def test_a_far_cell_is_refused_though_the_sheet_states_no_size():
    rows = [["a", "y"], [1, 2], *[[]] * 12_000, [None] * 899 + ["note"]]
    with pytest.raises(InputError, match="used range"):
        read_table(workbook(rows, write_only=True))
