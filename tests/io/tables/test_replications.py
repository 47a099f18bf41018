import numpy as np
import pandas as pd
import pytest

from gpovs import Interval, Lattice, Scenarios
from gpovs.errors import InputError
from gpovs.io.tables.inferred_lattice import infer_lattice
from gpovs.io.tables.replications import observations_from_table
from gpovs.spaces.alternatives import Alternatives

LINE = Lattice({"x": (0, 9)})


def observe(space, **columns):
    return observations_from_table(pd.DataFrame(columns), space, output=None)


def test_replications_and_their_summaries_give_the_same_observations():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": [*rng.integers(0, 4, 30), 7.5], "y": rng.normal(size=31)})
    groups = rows.groupby("x", sort=False)["y"]
    for table in (rows, groups.agg(["mean", "count", "std"]).reset_index()):
        seen = observations_from_table(table, LINE, output=None)
        assert seen.X[:, 0].tolist() == groups.size().index.tolist()
        assert seen.counts.tolist() == groups.size().tolist()
        np.testing.assert_allclose(seen.means, groups.mean())
        np.testing.assert_allclose(seen.variances, groups.var())


def test_labels_are_found_as_a_spreadsheet_leaves_them():
    space = Alternatives(["a", "A", "007", True, None, "Rail"])
    seen = observe(space, alternative=["A", 7.0, "TRUE", np.nan, "rail ", "a"], y=range(6))
    assert seen.X[:, 0].tolist() == [1, 2, 3, 4, 5, 0]


def test_scenarios_take_a_column_of_their_own():
    seen = observe(Scenarios(LINE, ["dry", "wet"]), Scenario=["wet"], x=[3], value=[1], other=[2])
    assert (seen.X.tolist(), seen.means.tolist()) == ([[3, 1]], [1])


def test_an_axis_named_n_is_not_a_count():
    table = pd.DataFrame({"n": [4], "y": [1.0], "sd": [2.0]})
    assert observations_from_table(table, Lattice({"n": (1, 5)}), output="y").counts == 1


@pytest.mark.parametrize(
    ("space", "columns", "message"),
    [
        (Alternatives(["a", "b"]), {"alternative": ["a", "c"]}, "Row 1, .*'c'.*'a', 'b'"),
        (Alternatives(["1", "01"]), {"alternative": [1.0, 1.0]}, "Row 0, .*exactly one"),
        (Interval(0, 1), {"x": [0.5, 2]}, "Row 1, column 'x'"),
        (LINE, {"x": [1, 2], "n": [2, 2.5], "sd": [1, 1]}, "Row 1, column 'n'"),
        (LINE, {"x": [1, 2], "n": [2, 2], "sd": [1, -1]}, "Row 1, column 'sd'"),
        (LINE, {"x": [1, 2], "n": [1, 2], "sd": [None, None]}, "Row 1, column 'sd'"),
        (LINE, {"x": [1, 2], "z": [1, 2]}, "output.*'z', 'y'"),
    ],
)
def test_a_row_that_does_not_suit_the_space_is_named(space, columns, message):
    with pytest.raises(InputError, match=message):
        observe(space, **columns, y=[1, 2])


def test_the_inferred_lattice_fills_the_gaps_between_levels():
    table = pd.DataFrame({"a": [10, 40, 20], "b": [0.1, 0.4, 0.2], "c": ["u", "v", "u"]})
    levels = [axis.levels for axis in infer_lattice(table, ["a", "b", "c"]).axes]
    assert levels == [(10, 20, 30, 40), (0.1, 0.2, 0.3, 0.4), ("u", "v")]


def test_an_inferred_lattice_that_is_too_large_is_thinned_and_keeps_its_bounds():
    table = pd.DataFrame(np.random.default_rng(0).random((100, 5)), columns=list("abcde"))
    space = infer_lattice(table, list("abcde"))
    assert 10_000 < len(space) <= 20_000
    assert space.coordinates().min(axis=0).tolist() == table.min().tolist()
    assert space.coordinates().max(axis=0).tolist() == table.max().tolist()


@pytest.mark.parametrize("cells", [["1", "2", "3O"], ["rail", "road", "Rail"], ["a", "b", None]])
def test_a_slip_does_not_become_a_label(cells):
    with pytest.raises(InputError, match="Row 2, column 'x'"):
        infer_lattice(pd.DataFrame({"x": cells}), ["x"])
