"""Past runs of a study with arrays."""

import numpy as np
import pandas as pd
import pytest

from gpovs import Array, Lattice
from gpovs.errors import InputError
from gpovs.goals.goal import Goal
from gpovs.io.tables.outputs import outputs_from_table
from gpovs.io.tables.replications import observations_from_table

SPACE = Lattice({"staff": Array(["am", "pm"], (0, 9, 0.5)), "rule": Array(2, ["fifo", "by due"])})
GOAL = Goal(SPACE, objective="sum(staff)", subject_to="late <= 1")
STAFF, RULES = np.array([[1, 2.5], [4, 3]]), np.array([["by due", "fifo"], ["fifo", "fifo"]])
LATE = np.array([[0.5, 0.25], [1, 2]])
POINTS = [[1, 2.5, 1, 0], [4, 3, 0, 0]]


def in_cells(as_cell):
    rows = {"staff": STAFF, "rule": RULES, "late": LATE}
    return pd.DataFrame({name: list(map(as_cell, each)) for name, each in rows.items()})


BY_ITEM = pd.DataFrame(
    {"late[1]": LATE[:, 1], "Staff[PM]": STAFF[:, 1], "staff[am]": STAFF[:, 0]}
    | {"rule[0]": RULES[:, 0], "rule[1]": RULES[:, 1], "late[0]": LATE[:, 0]}
)
BY_LABEL = in_cells(list).assign(staff=[{"pm": 2.5, "am": 1}, {"pm": 3, "am": 4}])


@pytest.mark.parametrize("delimiter", [None, ",", ";", "\t"])
@pytest.mark.parametrize(
    "table", [BY_ITEM, BY_LABEL, *map(in_cells, [np.array, np.ndarray.tolist, list])]
)
def test_an_array_is_a_column_an_item_or_a_cell_as_pandas_writes_it(table, delimiter, tmp_path):
    if delimiter:
        table.to_csv(path := tmp_path / "runs.csv", sep=delimiter)
    X, outputs = outputs_from_table(path if delimiter else table, GOAL)
    assert (X.tolist(), [each["late"] for each in outputs]) == (POINTS, LATE.tolist())


def test_the_commas_in_lists_are_not_taken_for_the_delimiter(tmp_path):
    (path := tmp_path / "runs.csv").write_text("staff;late\n[1, 2, 3, 4];[5, 6, 7, 8]\n")
    goal = Goal(Lattice({"staff": Array(4, (0, 9))}), objective="sum(late)")
    X, outputs = outputs_from_table(path, goal)
    assert (X.tolist(), outputs) == ([[1, 2, 3, 4]], [{"late": [5, 6, 7, 8]}])


def test_one_output_is_read_beside_arrays_in_cells():
    seen = observations_from_table(in_cells(list).assign(late=[7, 8]), SPACE, output=None)
    assert (seen.X.tolist(), seen.means.tolist()) == (POINTS, [7, 8])


@pytest.mark.parametrize(
    ("cell", "message"),
    [("[1, 2, 3]", r"\(3,\).*\(2,\)"), ("1 and 2", "not a list"), ({"am": 1}, "no entry for 'pm'")],
)
def test_a_bad_array_is_named_by_its_row(cell, message):
    with pytest.raises(InputError, match=f"Row 1, column 'staff': .*{message}"):
        outputs_from_table(in_cells(list).assign(staff=[[1, 2], cell]), GOAL)
