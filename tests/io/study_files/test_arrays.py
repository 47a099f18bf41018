import re

import pandas as pd
import pytest

from gpovs.errors import InputError
from gpovs.io.study_files.reading import read_study_file

STAFF = '[axes]\nstaff = { items = ["am", "pm"], low = 0, high = 9 }\n'
TABLES = {
    "shifts.csv": "shift,most,today\npm,2,1\nam,3,2\n",
    "plans.csv": "name,staff[pm],staff[am]\nErlang C,4,5\nours,2,3\n",
    "cells.csv": 'staff\n"[5, 4]"\n"[3, 2]"\n',
    "many.csv": "staff[am],staff[pm]\n" + "1,1\n" * 1001,
}


@pytest.fixture
def read(tmp_path):
    def read(text):
        for name, content in {**TABLES, "study.toml": f'goal = "minimize"\n{text}'}.items():
            (tmp_path / name).write_text(content)
        return read_study_file(tmp_path / "study.toml")

    return read


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("items = 2, low = 1, high = [2, 3]", [(1, 2), (1, 2, 3)]),
        ("items = 2, step = [1, 0.5], high = 1, low = 0", [(0, 1), (0, 0.5, 1)]),
        ('items = ["am", "pm"], low = { pm = 3, am = 2 }, high = 3', [(2, 3), (3,)]),
        (
            'items = ["am", "pm"], low = 2, high = {file = "shifts.csv", column = "most"}',
            [(2, 3), (2,)],
        ),
        ('items = 2, low = 2, high = { file = "shifts.csv", column = "most" }', [(2,), (2, 3)]),
        ('items = 2, levels = ["on", "off"]', [("on", "off")] * 2),
    ],
)
def test_an_array_has_the_levels_that_were_meant(keys, expected, read):
    assert [axis.levels for axis in read(f"[axes]\nx = {{ {keys} }}").space.axes] == expected


def test_a_constant_is_written_out_or_is_a_table_beside_the_file(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "plan.xlsx") as book:
        pd.DataFrame({"pm": [0, 1], "am": [1, 1]}).to_excel(book, sheet_name="Cover", index=False)
        pd.DataFrame({"a": [7, 8], "b": [9, 9]}).to_excel(book, sheet_name="Other")
    file = read(
        f'constraints = ["sum(staff) <= budget"]\n{STAFF}[constants]\nbudget = 5\n'
        'wage = { pm = 2, am = 1.5 }\nrows = [[1, 2], [3, 4]]\nshifts = "shifts.csv"\n'
        'cover = { file = "plan.xlsx", sheet = "Cover" }'
    )
    assert {name: each.tolist() for name, each in file.space.constants.items()} == {
        "budget": 5,
        "wage": [1.5, 2],
        "rows": [[1, 2], [3, 4]],
        "shifts": [[3, 2], [2, 1]],
        "cover": [[1, 0], [1, 1]],
    }


@pytest.mark.parametrize(
    "start",
    [
        "[{ staff = [5, 4] }, { staff = { pm = 2, am = 3 } }]",
        '[{ staff = [5, 4] }, { staff = { file = "shifts.csv", column = "most" } }]',
        '"plans.csv"',
        '{ file = "cells.csv", delimiter = "," }',
    ],
)
def test_plans_to_start_from_are_written_out_or_are_tables(start, read):
    file = read(f"start = {start}\n{STAFF}")
    assert list(map(file.space.encode, file.options["start"])) == [(5, 4), (3, 2)]


def test_a_baseline_may_take_its_array_from_a_table(read):
    file = read(f'baseline.staff = {{ file = "shifts.csv", column = "today" }}\n{STAFF}')
    assert file.space.encode(file.options["baseline"]) == (2, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[axes]\nx = { items = 2, low = 0 }", "axes.x needs either low and high, or levels"),
        ("[axes]\nx = { items = 2, low = 0, high = 1, levels = [1] }", "either low and high"),
        ("[axes]\nx = { items = 3, low = 0, high = [1, 2] }", "(2,), but the array has (3,)"),
        ('[axes]\nx = { items = 2, low = 0, high = "shifts.csv" }', "(2, 2), but the array has"),
        ("[axes]\nx = { items = 1e9, low = 0, high = 1 }", "from 1 to 2,000"),
        (f'{STAFF}[constants]\nc = "lost.csv"', "lost.csv: No such file"),
        (
            f'{STAFF}[constants]\nc = {{ file = "shifts.csv", colum = "a" }}',
            "Did you mean 'column'",
        ),
        (f'{STAFF}[constants]\nc = {{ file = "shifts.csv", column = "a" }}', "no column 'a'"),
        (f"{STAFF}[constants]\nc = 1\nbudget = 40", "'budget' is under [constants]"),
        (f'{STAFF}[depends_on]\ncost = "staff"\nstart = "a.csv"', "'start' is under [depends_on]"),
        (f'start = "plans.csv"\nconstraints = ["staff >= 3"]\n{STAFF}', "plans.csv, row 3: staff="),
        (f'start = "shifts.csv"\n{STAFF}', "no column 'staff[am]'"),
        (f'start = "many.csv"\n{STAFF}', "1,001 plans, and the limit is 1,000"),
    ],
)
def test_a_mistake_is_named(text, message, read):
    with pytest.raises(InputError, match=rf"study\.toml: .*{re.escape(message)}"):
        read(text)
