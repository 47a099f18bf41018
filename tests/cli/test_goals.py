import io
import re
import sys
from pathlib import Path

import pandas as pd
import pytest

from gpovs import Lattice, Study
from gpovs.errors import InputError
from tests.cli.driving import as_json, gpovs

pytestmark = pytest.mark.rough

STUDY = """
goal = "minimize"
objective = "100*trucks + {price}*fuel"
subject_to = ["wait <= {cap}"]
baseline = {{ trucks = 9 }}
budget = 20
seed = 0
[axes]
trucks = {{ low = 1, high = 12 }}
[simulator]
function = "depot.py:simulate"
"""
DEPOT = """
import json, random, sys

def run(trucks, seed):
    noise = random.Random(seed).gauss
    return {"fuel": noise(5, 0.1), "wait": [noise(30 / trucks, 0.1), noise(60 / trucks, 0.1)]}

def simulate(x, rng):
    return run(x["trucks"], int(rng.integers(2**31)))

if __name__ == "__main__":
    trucks, seed = map(int, sys.argv[1:])
    print(json.dumps(run(trucks, seed) if trucks > 1 else {"fuel": 1, "wait": [None, 1]}))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("depot.py").write_text(DEPOT)
    write()


def write(cap=11, price=2, change=("", "")):
    Path("study.toml").write_text(STUDY.format(cap=cap, price=price).replace(*change))


def test_the_limit_is_shown_and_an_edit_is_answered_without_a_run():
    printed = gpovs("run").stdout
    assert "trucks=6" in printed
    assert "wait <= 11: wait[1] is the tightest of 2, estimated" in printed
    assert gpovs("status").stdout == printed
    gpovs("report")
    assert "wait[1] &lt;= 11" in Path("study.html").read_text("utf-8")
    stored = Path("study.db").read_bytes()

    write(cap=13, price=20)
    status = as_json("status")
    assert (status["best"], status["feasible"]) == ({"trucks": 5}, True)
    assert status["mean"] == pytest.approx(600, abs=4)
    assert status["outputs"]["wait[1]"]["mean"] == pytest.approx(12, abs=0.4)
    assert status["improvement"]["mean"] == pytest.approx(400, abs=4)
    assert status["gap_bound"] < 100
    write(change=("wait <=", "queue <="))
    assert "goal before study.toml was edited" in gpovs("status").stderr
    assert Path("study.db").read_bytes() == stored


def test_a_programs_json_holds_lists_and_the_export_serves_as_data():
    command = f"command = ['{sys.executable}', '-S', 'depot.py', '{{trucks}}', '{{seed}}']"
    write(change=('function = "depot.py:simulate"', command))
    assert as_json("run")["best"] == {"trucks": 6}
    assert {each["trucks"] for each in as_json("export", "--failures")} == {1}
    gpovs("export", "--out", "runs.csv")
    columns = ["job", "trucks", "objective", "fuel", "wait[0]", "wait[1]"]
    assert list(pd.read_csv("runs.csv")) == [*columns, "seed"]
    goal = {"objective": "trucks", "subject_to": "wait[0] <= 5.5", "data": "runs.csv"}
    study = Study(Lattice({"trucks": (1, 12)}), direction="minimize", **goal)
    assert study.result().best == {"trucks": 6}


def asked():
    return pd.read_csv(io.StringIO(gpovs("ask", "--count", 4).stdout))


def told(sheet):
    sheet.to_csv("jobs.csv", index=False)
    return as_json("tell", "study.toml", "jobs.csv")


def test_a_job_sheet_has_a_column_an_output():
    sheet = asked()
    assert list(sheet) == ["job", "trucks", "seed", "fuel", "wait"]
    sheet = sheet.assign(fuel=[5, "failed", None, 6], wait=["[1, 2]", None, None, "[3, 4]"])
    assert told(sheet) == {"recorded": 2, "failed": 1, "repeated": 0, "blank": 1}
    assert told(sheet)["repeated"] == 3
    sheet = asked()
    assert list(sheet) == ["job", "trucks", "seed", "fuel", "wait[0]", "wait[1]"]
    sheet[["fuel", "wait[0]", "wait[1]"]] = [7, 8, 9]
    assert told(sheet.assign(idle=0.5, remark="ok"))["recorded"] == 4
    history = Study.load("study.db").history
    assert history["wait[1]"].tolist() == [2, 4, 9, 9, 9, 9]
    assert history.objective.tolist() == (100 * history.trucks + 2 * history.fuel).tolist()
    assert "idle" in as_json("status")["outputs"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"fuel": 1, "wait": [1, 2, None, 4]}, "row 4, column 'wait'"),
        ({"fuel": [1, 2, 3, "#DIV/0!"], "wait": 1}, "row 5, column 'fuel'"),
        ({"fuel": 1, "wait": ["[1, 2]", "[1, 2]", "[1, 2]", "[1]"]}, "row 5.*a list of 1"),
        ({"fuel": 1, "delay": 1}, "'wait', which is no axis or output"),
    ],
)
def test_a_sheet_with_a_gap_records_nothing(columns, message):
    with pytest.raises(InputError, match=f"{message}.*Nothing was recorded"):
        told(asked().iloc[:, :3].assign(**columns))
    assert as_json("status")["replications"] == 0


def test_a_trade_off_is_a_goal():
    head = 'goal = "tradeoff"\nminimize = ["trucks", "mean(wait)"]\nbudget = 14\nseed = 0\n'
    Path("study.toml").write_text(head + STUDY[STUDY.index("[axes]") :].format())
    frontier = pd.DataFrame(as_json("run")["frontier"])
    assert frontier.trucks.tolist() == list(range(1, 13))
    assert frontier["mean(wait)"].values == pytest.approx(45 / frontier.trucks.values, rel=0.1)
    assert "12 decisions" in gpovs("status").stdout
    gpovs("report")


def test_named_limits_on_a_pooled_list_go_through_job_sheets():
    Path("study.toml").write_text(
        'goal = "minimize"\nobjective = "trucks"\nbudget = 9\n'
        "[axes]\ntrucks = { low = 1, high = 9 }\n"
        '[subject_to]\n"Long waits" = "quantile(pool(waits), 0.5) <= 4"\n'
    )
    for turn in range(2):
        gpovs("ask", "--count", "4", "--out", f"jobs{turn}.csv")
        jobs = pd.read_csv(f"jobs{turn}.csv")
        assert jobs.columns[-1] == "waits"
        waits = [
            [i * 9 / trucks for i in range(job % 4)]
            for job, trucks in zip(jobs.job, jobs.trucks, strict=True)
        ]
        jobs.assign(waits=list(map(str, waits))).to_csv("done.csv", index=False)
        gpovs("tell", "study.toml", "done.csv")
    printed = gpovs("status").stdout
    assert "Long waits: estimated" in printed
    assert re.search(r"Replications: +8", printed)
