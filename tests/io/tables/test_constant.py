import numpy as np
import pandas as pd
import pytest

from gpovs import Array, Lattice
from gpovs.errors import InputError
from gpovs.io.tables import grid
from gpovs.io.tables.constant import read_constant

SHIFTS = ["early", "mid", "007"]
WAGE = [120, 99.5, 150]
COVER = [[1, 0, 0], [1, 0.5, 0], [0, 1, 1], [0, 0, 1]]


def as_the_lattice_has_it(path, items=SHIFTS, **options):
    constant = read_constant(path, [items], **options)
    return (
        Lattice({"staff": Array(items, (0, 1))}, constants={"c": constant}).constants["c"].tolist()
    )


@pytest.fixture
def read(tmp_path):
    def read(text, items=SHIFTS, **options):
        (path := tmp_path / "numbers.csv").write_text(text, encoding="utf-8")
        return as_the_lattice_has_it(path, items, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "120\n99.5\n150\n",
        "120,99.5,150",
        "wage\n120\n99,5\n150\n",
        "Wages for 2026\nwage\n120\n99.5\n150\n",
        "007,150\nmid,99.5\nearly,120\n",
        "mid,007,early\n99.5,150,120\n",
        "shift;wage\n7;150\nMid;99,5\nEARLY;120\n",
        "Wages\nYear,2026,\n\nwage,shift,remarks\n150,007,new\n99.5,mid,\n120,early,\n369.5,Total,\n",
        ",,\n,shift,wage\n,mid,99.5\n,early,120\n,007,150\n",
        ",0\n0,120\n1,99.5\n2,150\n",
        "hour,wage\n8,120\n9,99.5\n10,150\n",
    ],
)
def test_a_vector_reads_the_same_however_it_is_laid_out(text, read):
    assert read(text) == WAGE


@pytest.mark.parametrize(
    "text",
    [
        "1,0,0\n1,0.5,0\n0,1,1\n0,0,1\n",
        "Cover\n1;0;0\n1;0,5;0\n0;1;1\n0;0;1\n",
        "am,1,0,0\nnoon,1,0.5,0\npm,0,1,1\nlate,0,0,1\n",
        "hour,7,early,mid\n8,0,1,0\n12,0,1,0.5\n16,1,0,1\n20,1,0,0\n",
        "mid,early,007\n0,TRUE,FALSE\n0.5,TRUE,FALSE\n1,FALSE,TRUE\n0,FALSE,TRUE\n",
        "hour,1,2,3\n8,1,0,0\n9,1,0.5,0\n10,0,1,1\n11,0,0,1\n",
        ",a,b,c,Total\nw,1,0,0,1\nx,1,0.5,0,1.5\ny,0,1,1,2\nz,0,0,1,1\nSum,2,1.5,2,5.5\n",
    ],
)
def test_a_matrix_reads_the_same_however_it_is_laid_out(text, read):
    assert read(text) == COVER


def test_a_header_without_its_corner_still_labels_the_columns(read):
    assert read("b\ta\nam\t1\t2\npm\t3\t4\n", ["a", "b"]) == [[2, 1], [4, 3]]


@pytest.mark.parametrize("index", [True, False])
def test_a_workbook_that_pandas_wrote_keeps_numbers_as_labels(index, tmp_path):
    table = pd.DataFrame(COVER, columns=[6, 14, 22])[[22, 6, 14]]
    table.to_excel(tmp_path / "cover.xlsx", index=index)
    assert as_the_lattice_has_it(tmp_path / "cover.xlsx", [6, 14, 22]) == COVER


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        ("0,1,2\n1,0,1\n", "header = 0", {"header": 0}, [[0, 1, 2], [1, 0, 1]]),
        ("0,1,2\n1,0,1\n", "header = 1", {"header": 1}, [1, 0, 1]),
        ("wage\n1,5\n2,5\n", "one number or two", {"delimiter": ";"}, [1.5, 2.5]),
        ("a;1.200\nb;2.500\n", "could be 1.2 or 1200", {"decimal": ","}, [1200, 2500]),
    ],
)
def test_an_ambiguous_file_is_refused_until_an_option_settles_it(
    text, message, option, expected, read
):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **option) == expected


def test_one_column_can_be_chosen_with_its_labels(read):
    assert read("shift,most,Wage\nmid,1,99.5\n007,2,150\nearly,3,120\n", column="wage") == WAGE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,n/a,0\n1,1,0\n", "row 1, column 2: 'n/a'"),
        ("1,,\n1,1,0\n0,1,1\n", "row 1, column 2: the cell is empty"),
        ("wage\nabout 120\n99\n", "row 2, column 'wage': 'about 120'"),
        ("shift,wage,most\na,$120,3\nb,$99,4\n", r"row 2, column 'wage': '\$120'"),
        ("hour,early,mid\nam,1,x\npm,0,x\n", "row 2, column 'mid': 'x'"),
        ("shift,wage\n", "no rows of numbers"),
        ("", "empty"),
    ],
)
def test_a_bad_cell_is_named_and_never_passed_over(text, message, read):
    with pytest.raises(InputError, match=rf"numbers\.csv.*{message}"):
        read(text)


def test_reading_stops_at_the_limit_on_numbers(read, monkeypatch):
    monkeypatch.setattr(grid, "MAX_CONSTANT_NUMBERS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 numbers"):
        read("\n".join(map(str, np.ones(10_000))))
