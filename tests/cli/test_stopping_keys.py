"""study.toml stops each kind of study in the ways that Python can."""

import pytest

from gpovs.errors import InputError
from tests.cli.driving import as_json

AXIS = "[axes]\nx = { low = 0, high = 9 }"
ROBUST = 'goal = "minimize"\nscenarios = [0, 1]\ngap_tolerance = 50\n'


def run(folder, keys):
    mean = "x['x']" if "scenarios" in keys else "x - 4"
    (folder / "model.py").write_text(f"def f(x, *rest): return {mean} + rest[-1].normal()")
    (folder / "study.toml").write_text(f'seed = 0\nsimulator.function = "model.py:f"\n{keys}')
    return as_json("run", folder / "study.toml")


def test_a_time_limit_stops_a_search_for_a_root(tmp_path):
    assert run(tmp_path, f'goal = "root"\ntime_limit = 0.2\n{AXIS}')["replications"] > 0


@pytest.mark.rough
def test_a_gap_tolerance_stops_a_lattice_under_scenarios(tmp_path):
    assert 30 <= run(tmp_path, f"{ROBUST}budget = 200\n{AXIS}")["replications"] < 40


def test_a_list_under_scenarios_is_told_why_it_takes_no_gap_tolerance(tmp_path):
    with pytest.raises(InputError, match="no bound on its gap"):
        run(tmp_path, f"{ROBUST}alternatives = [1, 2]")
