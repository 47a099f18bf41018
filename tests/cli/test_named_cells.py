"""A dict in a table's cell keeps its items' names, in whatever order they are written."""

import pandas as pd
import pytest

from gpovs import GpovsError, Lattice, Study
from tests.cli.driving import as_json, gpovs

pytestmark = pytest.mark.rough

CELLS = ['{"m": 1, "e": 10}', '{"e": 20, "m": 2}']
STUDY = 'goal = "minimize"\nobjective = "{}"\nseed = 0\n[axes]\nx = {{ low = 0, high = 9 }}'


def objectives(study):
    return [row["objective"] for row in as_json("export", study)]


@pytest.mark.parametrize("objective", ["l['e']", "l[1]"])
def test_add_and_tell_match_items_by_name(objective, tmp_path):
    (study := tmp_path / "s.toml").write_text(STUDY.format(objective))
    for cells in (CELLS, CELLS[::-1]):
        pd.DataFrame({"x": [1, 2], "l": cells}).to_csv(tmp_path / "runs.csv", index=False)
        gpovs("add", study, tmp_path / "runs.csv")
    assert objectives(study) == [10, 20, 20, 10]
    job = as_json("ask", study)[0]
    pd.DataFrame({"job": [job["job"]], "l": CELLS[1:]}).to_csv(tmp_path / "jobs.csv", index=False)
    assert as_json("tell", study, tmp_path / "jobs.csv")["recorded"] == 1
    assert as_json("tell", study, tmp_path / "jobs.csv")["repeated"] == 1
    assert objectives(study)[-1] == 20


def study_of(cells, **options):
    data = pd.DataFrame({"x": [1, 2], "l": cells})
    return Study(Lattice({"x": (0, 9)}), direction="minimize", data=data, **options)


def test_data_gives_its_items_names_to_the_study_and_its_file(tmp_path):
    study = study_of(CELLS, objective="l['e']", storage=tmp_path / "run.db")
    study.add({"x": 3}, {"l": {"e": 30, "m": 3}})
    study.close()
    model = Study.load(tmp_path / "run.db").result().model
    assert model.observations.means.tolist() == [10, 20, 30]


def test_a_study_that_stored_its_data_without_names_resumes(tmp_path):
    options = {"objective": "l[1]", "storage": tmp_path / "run.db"}
    study_of(["[1, 10]", "[2, 20]"], **options).close()
    study_of(CELLS, **options).close()
    with pytest.raises(GpovsError, match="other data"):
        study_of(CELLS[::-1], **options)


def test_a_row_with_other_names_is_refused():
    with pytest.raises(GpovsError, match="names other items"):
        study_of([CELLS[0], '{"m": 2, "x": 20}'], objective="sum(l)")
