import csv
import json
from pathlib import Path

import pytest

from gpovs.errors import GpovsError, InputError
from tests.cli.driving import as_json, gpovs

pytestmark = pytest.mark.rough

LIST = 'goal = "minimize"\nalternatives = ["a", "b", "c"]\nbudget = 20\nseed = 0'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def asked(study=LIST, count=3):
    Path("study.toml").write_text(study, encoding="utf-8")
    gpovs("ask", "--count", count, "--out", "jobs.csv")
    with Path("jobs.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def filled(rows, *results):
    return [row | {"result": result} for row, result in zip(rows, results, strict=True)]


def tell(rows, encoding="utf-8", **dialect):
    with Path("jobs.csv").open("w", encoding=encoding, newline="") as file:
        writer = csv.DictWriter(file, rows[0], **dialect)
        writer.writeheader()
        writer.writerows(rows)
    return as_json("tell", "study.toml", "jobs.csv")


def values():
    return {row["job"]: row["value"] for row in as_json("export")}


def test_a_file_can_be_told_again_as_it_fills_up():
    rows = asked()
    assert list(rows[0]) == ["job", "alternative", "seed", "result"]
    assert as_json("status")["best"] is None
    partly = filled(rows, -1.5, "", "Failed: no licence")
    assert tell(partly) == {"recorded": 1, "failed": 1, "repeated": 0, "blank": 1}
    assert tell(partly) == {"recorded": 0, "failed": 0, "repeated": 2, "blank": 1}
    assert "Blank, and left open: 1" in gpovs("tell", "study.toml", "jobs.csv").stdout
    again = as_json("ask", "--count", 1)[0]
    assert (again["job"], again["seed"]) == (1, int(rows[1]["seed"]))
    assert tell(filled(rows, -1.5, 2, "failed"))["recorded"] == 1
    assert values() == {0: -1.5, 1: 2}
    [failure] = as_json("export", "--failures")
    assert failure["lost"] and "no licence" in failure["reason"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"result": "12 or so"}, "row 4, column 'result'.*not a result"),
        ({"result": "inf"}, "row 4, column 'result'"),
        ({"alternative": "z"}, "row 4, column 'alternative'.*not 'z'"),
        ({"seed": 1}, "row 4, column 'seed'"),
        ({"job": 999}, "row 4, column 'job'"),
        ({"job": 1.5}, "row 4, column 'job'"),
    ],
)
def test_one_bad_row_is_named_and_nothing_is_recorded(change, message):
    rows = filled(asked(), 1, 2, 3)
    with pytest.raises(InputError, match=message):
        tell([*rows[:2], rows[2] | change])
    assert values() == {}


@pytest.mark.parametrize(("first", "second"), [(3, 4), (3, "failed"), ("failed", 3)])
def test_a_result_cannot_be_contradicted(first, second):
    rows = asked()
    with pytest.raises(InputError, match="in an earlier row"):
        tell(filled([rows[2], rows[2]], first, second))
    tell(filled(rows, "", "", first))
    with pytest.raises(InputError, match=r"row 4.*job 2 is already"):
        tell(filled(rows, 1, 2, second))
    assert 0 not in values()


def test_a_european_spreadsheet_may_sort_round_and_add_to_the_file():
    rows = asked('goal = "root"\nseed = 0\naxes.dose = { low = 0.1234567891234, high = 1 }', 2)
    saved = [
        {"Job": row["job"], "Dose ": f"{float(row['dose']):.9f}".replace(".", ","), "Note": "é"}
        | {"RESULT": f"1.234,{row['job']}5"}
        for row in reversed(rows)
    ]
    tell(saved, "cp1252", delimiter=";")
    assert list(values().items()) == [(0, 1234.05), (1, 1234.15)]


def test_labels_are_never_live_formulas_and_come_back_however_they_are_saved():
    labels = ["=1+1", "-x", "@a", "'=b", " c", "007", "true", "NA", "é", 'd,"e"\nf', -4]
    rows = asked(f'goal = "minimize"\nalternatives = {json.dumps(labels)}', len(labels))
    cells = {row["alternative"] for row in rows}
    assert cells >= {"'=1+1", "'-x", "'@a", "''=b", "-4"}
    respelt = {"007": "7", "true": "TRUE", "'-x": "-x", "-4": "-4.0", "é": "e\u0301"}
    tell(
        [
            row | {"alternative": respelt.get(row["alternative"], row["alternative"]), "result": -2}
            for row in rows
        ]
    )
    assert {row["alternative"] for row in as_json("export")} == set(labels)
    assert ",'=1+1,-2.0," in gpovs("export").stdout


@pytest.mark.parametrize(
    "keys",
    [
        'goal = "maximize"\naxes.n = { low = 0, high = 1, step = 0.1 }\naxes.on = [true, false]',
        'goal = "maximize"\nalternatives = [1, 2]\ndelta = 0.01',
        'goal = "minimize"\nalternatives = ["a", "b"]\nscenarios = ["calm", "rush"]',
        'goal = "compare"\nalternatives = ["a", "b"]\nthreshold = 2',
        'goal = "root"\naxes.x = { low = 0, high = 1 }',
    ],
)
def test_every_kind_of_study_runs_by_hand_to_its_budget(keys):
    Path("study.toml").write_text(f"budget = 7\nseed = 0\n{keys}")
    while rows := as_json("ask", "--count", 4):
        tell([row | {"result": row["seed"] % 5} for row in rows])
    status = as_json("status")
    assert status["replications"] == 7
    assert status["best"] is not None


def test_ask_does_not_overwrite_a_file_that_may_hold_results():
    Path("jobs.csv").write_text("hours of work")
    with pytest.raises(InputError, match="exists"):
        asked()
    assert Path("jobs.csv").read_text() == "hours of work"


def test_a_corrected_sheet_is_taken_only_when_asked_and_only_once():
    rows = asked()
    tell(filled(rows, 5.0, 0.6, 7.0))
    with pytest.raises(InputError, match=r"already 0.6.*--correct"):
        tell(filled(rows, 5.0, 6.0, "failed"))
    for corrected in (2, 0):
        counts = as_json("tell", "study.toml", "jobs.csv", "--correct")
        assert (counts.get("corrected", 0), counts["repeated"]) == (corrected, 3 - corrected)
    assert values() == {0: 5, 1: 6}


def test_results_are_withdrawn_and_added():
    rows = asked()
    tell(filled(rows, 5.0, 6.0, 7.0))
    with pytest.raises(InputError, match="Job 9 has no result"):
        gpovs("withdraw", "study.toml", 1, 9)
    gpovs("withdraw", "study.toml", 1)
    # The old sheet does not bring it back.
    assert tell(filled(rows, 5.0, 6.0, 7.0))["recorded"] == 0
    Path("runs.csv").write_text("alternative,result\nb,1.5\nz,2\n")
    with pytest.raises(InputError, match=r"row 3.*Nothing was recorded"):
        gpovs("add", "study.toml", "runs.csv")
    Path("runs.csv").write_text("alternative,result\nb,1.5\nb,2\n")
    first, second = as_json("add", "study.toml", "runs.csv")["jobs"]
    assert values() == {0: 5, 2: 7, first: 1.5, second: 2}


def test_a_table_with_an_unusual_delimiter_is_told_or_added():
    job = asked()[0]
    Path("jobs.csv").write_text(f"job~result\n{job['job']}~4.5\n")
    gpovs("tell", "study.toml", "jobs.csv", "--delimiter", "~")
    Path("runs.csv").write_text("alternative~result\nb~1.5\n")
    gpovs("add", "study.toml", "runs.csv", "--delimiter", "~")
    assert list(values().values()) == [4.5, 1.5]


def test_status_answers_for_an_edited_space_or_not_at_all():
    rows = asked(count=9)
    tell(
        filled(
            rows,
            *({"a": 1, "b": 5, "c": 9}[row["alternative"]] + i / 9 for i, row in enumerate(rows)),
        )
    )
    assert as_json("status")["best"] == "a"
    Path("study.toml").write_text(LIST.replace('"a", ', ""))
    assert as_json("status")["best"] == "b"
    Path("study.toml").write_text(LIST.replace('"a", "b", "c"', '"x", "y"'))
    with pytest.raises(GpovsError, match="none of these"):
        gpovs("status")
