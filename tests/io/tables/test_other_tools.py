"""Tables as spreadsheets, Optuna and NetLogo write them, and bytes that are no table at all."""

import contextlib
import csv
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gpovs
from gpovs.errors import GpovsError, InputError
from gpovs.io.tables.dialects import finished_runs
from gpovs.io.tables.export import to_csv
from gpovs.io.tables.guard import unguarded
from gpovs.io.tables.inferred_lattice import infer_lattice
from gpovs.io.tables.replications import observations_from_table
from gpovs.io.tables.roles import assign_roles
from tests.cli.driving import as_json
from tests.cli.driving import gpovs as command

RUNS = [
    (a, b, (a - 3) ** 2 + (b - 2) ** 2 + (a * b % 5) / 50) for a in range(1, 7) for b in (1, 2, 3)
]
VERSIONS = [(v, y + i / 10) for v, y in [("1.1", 9), ("1.10", 1), ("1.2", 4)] for i in range(4)]
QUICK = "--no-compare", "--next=0", "--no-intervals"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, rows, change=lambda sheet: None):
    if name.endswith(".csv"):
        with Path(name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
        return name
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(name)
    return name


def test_text_cells_that_spell_one_number_in_two_ways_stay_labels():
    file = written("a.xlsx", [("version", "cost"), *VERSIONS])
    assert gpovs.read_table(file).version.unique().tolist() == ["1.1", "1.10", "1.2"]
    assert as_json("fit", file, "--output=cost", *QUICK)["best"]["x"] == {"version": "1.10"}


def test_in_csv_that_is_a_question_for_an_input_and_a_number_for_an_output():
    file = written("a.csv", [("version", "cost"), *VERSIONS])
    with pytest.raises(InputError, match=r"both 1\.1 and 1\.10.*--labels"):
        gpovs.fit(file, output="cost")
    best = as_json("fit", file, "--output=cost", "--labels=version", *QUICK)["best"]
    assert best["x"] == {"version": "1.10"}
    table = gpovs.read_table(written("b.csv", [("a", "y"), ("5", "1.1"), ("5.0", "1.10"), (6, 2)]))
    assert gpovs.fit(table, output="y").observations.counts.tolist() == [2, 1]


@pytest.mark.parametrize("labels", [["1.1", "1.10"], ["7", "007"]])
def test_data_goes_to_its_own_label_and_a_number_that_could_be_either_is_refused(labels):
    file = written("a.csv", [("alternative", "value"), (labels[1], 1), (labels[1], 2)])
    seen = gpovs.Study(labels, direction="minimize", data=file).view.setup.prior.observations
    assert seen.counts.tolist() == [0, 2]
    with pytest.raises(InputError, match="not exactly one of the labels"):
        gpovs.Study(labels, direction="minimize", data=pd.read_csv(file))


def asked(alternatives):
    Path("study.toml").write_text(f'goal = "minimize"\nalternatives = {alternatives}\nbudget = 8\n')
    return list(csv.reader(command("ask", "--count=4").stdout.splitlines()))


def test_a_job_whose_label_became_another_is_refused():
    header, *jobs = asked('["1.1", "1.10"]')
    changed = [header, *[(job, "1.1", seed, 5) for job, _, seed, _ in jobs]]
    with pytest.raises(InputError, match=r"asked with '1\.10', not '1\.1'.*Nothing was recorded"):
        command("tell", "study.toml", written("a.csv", changed))
    longer = [header, *[(*job[:3], 5) for job in jobs if job[1] == "1.10"]]
    assert as_json("tell", "study.toml", written("a.csv", longer))["recorded"] == len(longer) - 1


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A"])
def test_an_error_cell_is_named(error):
    header, *jobs = asked('["fifo", "lifo"]')
    rows = [[*job[:-1], y] for job, y in zip(jobs, [4, error, 5, 6], strict=True)]
    with pytest.raises(InputError, match=f"row 3, column 'result': '{error}' is not a result"):
        command("tell", "study.toml", written("a.xlsx", [header, *rows]))


def test_a_far_cell_counts_only_if_it_holds_something():
    def far(**what):
        return lambda sheet: setattr(sheet.cell(1_000_000, 16_000), *what.popitem())

    rows = [("a", "b", "cost"), *RUNS]
    assert len(gpovs.read_table(written("a.xlsx", rows, far(number_format="0.00")))) == len(RUNS)
    with pytest.raises(InputError, match="used range"):
        gpovs.read_table(written("a.xlsx", rows, far(value=1)))


def test_optunas_own_table_fits_as_it_comes():
    import optuna

    study = optuna.create_study()
    ranges = dict.fromkeys("ab", optuna.distributions.IntDistribution(1, 6))
    for number, (a, b, cost) in enumerate(RUNS):
        state = optuna.trial.TrialState[{0: "FAIL", 1: "PRUNED"}.get(number, "COMPLETE")]
        outcome = {"state": state, "value": [None, -99][number] if number < 2 else cost}
        given = {"params": {"a": a, "b": b}, "distributions": ranges, "user_attrs": {"n": number}}
        study.add_trial(optuna.trial.create_trial(**outcome, **given))
    study.trials_dataframe().to_csv("trials.csv")
    found = as_json("fit", "trials.csv", *QUICK)
    assert (found["best"]["x"], found["replications"]) == ({"params_a": 3, "params_b": 2}, 16)
    assert "left out: 1 failed, 1 pruned" in found["notes"][-1]
    space = gpovs.Lattice({"a": (1, 6), "b": (1, 3)})
    with pytest.warns(UserWarning, match="1 failed"):
        started = gpovs.Study(space, direction="minimize", data=study.trials_dataframe())
    assert started.result().best == {"a": 3, "b": 2}


PREAMBLE = [
    ["BehaviorSpace results (NetLogo 6.4.0)", "Table version 2.0"],
    *(["depot.nlogo"], ["experiment"], ["01/01/2025 09:00:00:000 +0000"]),
    *(["min-pxcor", "max-pxcor", "min-pycor", "max-pycor"], [-16, 16, -16, 16]),
]


@pytest.mark.parametrize(("steps", "more"), [([500], []), ([0, 250, 500], ["--header=7"])])
def test_a_behaviorspace_table_fits_by_each_runs_last_step(steps, more):
    rows = [(n, a, b, "true", t, y * t) for n, (a, b, y) in enumerate(RUNS, 1) for t in steps]
    file = written("a.csv", [*PREAMBLE, ("[run number]", "a", "b", "on?", "[step]", "cost"), *rows])
    found = as_json("fit", file, *more, *QUICK)
    assert (found["best"]["x"], found["replications"]) == ({"a": 3, "b": 2, "on?": "true"}, 18)
    assert ("last step" in found["notes"][-1]) == (len(steps) > 1)


def test_real_doubt_gets_a_question():
    two = [*PREAMBLE, ("[run number]", "a", "[step]", "cost", "wait"), (1, 1, 9, 2, 3)]
    with pytest.raises(InputError, match=r"Which column is the output.*'cost', 'wait'"):
        gpovs.fit(written("a.csv", two))
    with pytest.raises(InputError, match="as a table"):
        gpovs.read_table(written("a.csv", [*PREAMBLE, ("[run number]", 1, 2), ("a", 1, 2)]))
    table = pd.DataFrame(RUNS, columns=["a", "b", "value"])
    for tally in (range(18), pd.date_range("2025-01-01", periods=18).astype(str)):
        with pytest.raises(InputError, match="not clear whether 'trial'"):
            gpovs.fit(table.assign(trial=tally))


@given(st.text(";=+-@'\" \t\r\na1", max_size=8))
def test_no_way_of_splitting_an_export_makes_a_formula_and_the_label_comes_back(label):
    text = to_csv(["name", "y"], [[label, 1], [[label], 2]])
    for delimiter in ",;\t":
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        assert not any(cell.lstrip(" ").startswith(tuple("=+-@")) for row in rows for cell in row)
    assert unguarded(list(csv.reader(io.StringIO(text, newline="")))[1][0]) == label


CELLS = ["", " ", "a", "A", "value", "n", "sd", "seed", "state", "COMPLETE", "params_a", "[step]"]
CELLS += ["[run number]", "1", "01", "1.1", "1.10", "1,5", "1,234", "-0", "1e999", "nan", "#N/A"]
CELLS += ["9" * 400, "é", "\x00", '"', "'=", "\n", "sep=;", "[1, 2]", "TRUE"]
fuzzed = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


def read_as_fit_does(data):
    """Only a GpovsError may stop it."""
    Path("fuzzed").write_bytes(data)
    with contextlib.suppress(GpovsError):
        table = finished_runs(gpovs.read_table("fuzzed"))[0]
        roles = assign_roles(table, None, None, None, None)
        seen = observations_from_table(
            table, infer_lattice(table, roles.inputs), output=roles.output
        )
        assert seen.means.isfinite().all() and seen.X.isfinite().all()


@fuzzed
@given(
    st.lists(st.sampled_from(CELLS), max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=4, max_size=4), max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_grid_of_cells_gives_a_result_or_a_clear_error(names, rows, delimiter, encoding):
    lines = [[*names, "value"], *([*row[: len(names)], str(i)] for i, row in enumerate(rows))]
    for grid in (lines, rows):
        read_as_fit_does("\n".join(map(delimiter.join, grid)).encode(encoding))


@fuzzed
@given(st.binary(max_size=60), st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"a,value\n1,"]))
def test_any_bytes_do(data, start):
    read_as_fit_does(start + data)


@pytest.mark.parametrize("inside", [False, True])
def test_a_damaged_workbook_does(inside):
    whole, rng = Path(written("a.xlsx", [("a", "b", "value"), *RUNS])), np.random.default_rng(0)

    def damaged(data):
        data = np.frombuffer(data, np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.choice(list(b'<>"/09Aze\xff\x00'), 2)
        return data.tobytes()

    for _ in range(150):
        with zipfile.ZipFile(whole) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
            for name in source.namelist():
                spoil = damaged if "sheet1" in name or rng.random() < 0.1 else bytes
                copy.writestr(name, spoil(source.read(name)))
        read_as_fit_does(file.getvalue() if inside else damaged(whole.read_bytes()))


def test_a_trials_state_is_read_in_any_case_and_never_guessed():
    header = ("Params_a", "VALUE", "State")
    rows = [header, (1, 5, "Complete"), (2, "", " fail"), (3, 4, "COMPLETE")]
    assert finished_runs(gpovs.read_table(written("a.csv", rows)))[0].index.tolist() == [2, 4]
    for rows, message in [([header], "no rows"), ([header, (1, 5, "done")], "not the state")]:
        with pytest.raises(InputError, match=message):
            gpovs.fit(written("a.csv", rows))
