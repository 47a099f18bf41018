import subprocess
import sys
import time

import openpyxl
import pytest

from gpovs import read_table
from gpovs.errors import InputError
from gpovs.io.tables.columns import find_column, numbers
from gpovs.io.tables.export import to_csv

CLEAN = "s,S,mode,cost\n12,50,café,1234.5\n7,60,rail,-0.25\n"
VALUES = {"s": [12, 7], "S": [50, 60], "mode": ["café", "rail"], "cost": [1234.5, -0.25]}
SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands in points": "s;S;mode;cost\n12;50;café;1.234,5\n7;60;rail;−0,25\n",
    "thousands in spaces": CLEAN.replace("1234", "1\u202f234"),
    "title": "Runs of March,,,\nSeed,7\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "stray spaces": CLEAN.replace("café", '"café"').replace(",", " , "),
    "12.0": CLEAN.replace("12,", "12.0,"),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
}


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for corner, row in cells.items():
            for offset, value in enumerate(row):
                sheet[corner].offset(column=offset).value = value
    book.save(path)
    return path


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_gives_the_clean_values(save, form):
    table = read_table(save(SAVED[form]))
    assert table.to_dict("list") == VALUES
    assert table["s"].dtype == "int64"


def test_a_workbook_gives_the_clean_values_and_its_own_row_numbers(tmp_path):
    cells = {"B2": ["Title"], "B4": list(VALUES), "B5": [12.0, "50", " café", 1234.5]}
    table = read_table(workbook(tmp_path / "a.xlsx", runs=cells | {"B7": [7, 60, "rail", -0.25]}))
    assert table.to_dict("list") == VALUES
    assert table.index.tolist() == [5, 7]


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    sheets = {name: {"A1": ["x", "y"], "A2": [1, y]} for y, name in enumerate(["old", "new"])}
    path = workbook(tmp_path / "a.xlsx", **sheets)
    with pytest.raises(InputError, match=r"'old', 'new'.*sheet="):
        read_table(path)
    assert read_table(path, sheet="new")["y"].tolist() == [1]


def test_an_ambiguous_number_is_settled_by_the_option_or_another_column(save):
    path = save("x;cost\n1;17\n2;1.234\n")
    with pytest.raises(InputError, match=r"row 3, column 'cost'.*1\.234 or 1234.*decimal="):
        read_table(path)
    assert read_table(path, decimal=",")["cost"].tolist() == [17, 1234]
    assert read_table(path, decimal=".")["cost"].tolist() == [17, 1.234]
    assert read_table(save("x;cost\n0,5;1.234\n"))["cost"].tolist() == [1234]
    assert read_table(save("x,cost\n1,1.234\n"))["cost"].tolist() == [1.234]


def test_another_script_needs_its_encoding_named(save):
    path = save("x,y\n1,Цена\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"Row 2 .*encoding="):
        read_table(path)
    assert read_table(path, encoding="cp1251")["y"].tolist() == ["Цена"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,cost\n1,2\n\n3,n/a\n", "row 4, column 'cost': 'n/a'"),
        ("x;cost\n1;2,5\n2;3,5\n3;4.5\n", "row 4, column 'cost': '4.5'"),
        ("x,cost\n1,2\n3\n", "row 3, column 'cost': the cell is empty"),
        ("x,cost\n1,inf\n", "row 2, column 'cost': inf"),
        ("x,cost\n1,\x1b[2J\n", r"row 2, column 'cost': '\\x1b"),
        ("x,cost\n1,2\n2,3\n3,4,5\n", "Row 4, column 3"),
        ("x,cost\n1,2,5\n2,3,5\n", "Row 2, column 1 .*header"),
        ('x,cost\n1,"2\n3,4\n', "Row 2 .*quotation"),
        ("1,2\n3,4\n", "Row 1, column 1 .*header"),
        ("x,cost,x\n1,2,3\n", "Row 1, column 3 repeats"),
        (b"x,cost\n\xe9,1\ncaf\xc3\xa9,2\n", "Row 2 is not UTF-8"),
        ("x,cost\n1,2\0\n", "Row 2 holds a zero byte"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        ("\n\n", "empty"),
    ],
)
def test_what_cannot_be_read_is_named_and_never_dropped(save, content, message):
    with pytest.raises(InputError, match=message):
        numbers(read_table(save(content)), "cost")


def test_the_header_can_be_given_by_its_row(save):
    table = read_table(save("Made by,Ann\nx,2024\n1,2\n"), header=2)
    assert table.to_dict("index") == {3: {"x": 1, "2024": 2}}


def test_names_match_in_any_case_unless_that_is_ambiguous(save):
    table = read_table(save("s,S,COST,ab,AB\n1,2,3,4,5\n"))
    assert [find_column(table, name) for name in ("s", "S", "cost")] == ["s", "S", "COST"]
    with pytest.raises(InputError, match="'ab', 'AB'"):
        find_column(table, "Ab")
    with pytest.raises(InputError, match=r"no column 'profit'.*'COST'"):
        find_column(table, "profit")


def test_exported_labels_come_back_as_they_were(save):
    labels = ["=1+1", "-5", "'@home", " +x", "'quoted", "NA", "007", "a,b\nc"]
    table = read_table(save(to_csv(["@label", "y"], [(label, -1.5) for label in labels])))
    assert table.to_dict("list") == {"@label": labels, "y": [-1.5] * len(labels)}


def test_tables_beyond_the_limits_are_refused_quickly(save, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(200_000_001)
    far = {"A1": ["x", "y"], "ZZ20000": [1]}
    (tmp_path / "wide.csv").write_text(",".join(f"c{i}" for i in range(6001)))
    start = time.process_time()
    for path, limit in [
        (tmp_path / "huge.csv", "200,000,000"),
        (tmp_path / "wide.csv", "6,000"),
        (save("x,y\n" + "1,2\n" * 5_000_000), "10,000,000"),
        (workbook(tmp_path / "far.xlsx", runs=far), "10,000,000"),
    ]:
        with pytest.raises(InputError, match=f"the limit is {limit}\\."):
            read_table(path)
    assert time.process_time() - start < 2


def test_reading_imports_no_torch(save):
    code = "import gpovs, sys; gpovs.read_table(sys.argv[1]); sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, save(CLEAN)], check=True)
