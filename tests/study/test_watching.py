"""Callbacks and the log."""

import logging
import subprocess
import sys

import pytest

import gpovs
from gpovs import GpovsError
from tests.study.kinds import KINDS, LABELS, of_list, unchanged

pytestmark = pytest.mark.rough


def select(simulate=of_list, **options):
    return gpovs.select_best(simulate, LABELS, direction="maximize", budget=20, seed=0, **options)


@pytest.mark.parametrize("solve", KINDS.values(), ids=KINDS)
def test_a_callback_sees_each_result_and_can_stop_any_kind_of_study(solve):
    seen = []

    def callback(study):
        seen.append(len(study.history))
        return len(seen) == 7

    assert solve(unchanged, seed=0, callback=callback).replications == 7
    assert seen == [1, 2, 3, 4, 5, 6, 7]


def test_a_callback_that_reads_the_answer_or_returns_a_count_changes_nothing():
    watched = select(callback=lambda study: len(str(study.result())))
    assert watched.history.equals(select().history)


def test_a_callback_that_raises_loses_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError):
        select(callback=lambda study: 1 / (5 - len(study.history)), storage=tmp_path / "run.db")
    assert len(gpovs.Study.load(tmp_path / "run.db").history) == 5
    assert select(storage=tmp_path / "run.db").history.equals(select().history)


def test_a_callback_that_is_no_function_is_refused():
    with pytest.raises(GpovsError, match="callback must be a function"):
        select(lambda x, rng: pytest.fail("simulated"), callback=[print])


def test_decisions_fits_and_failures_are_logged_in_the_users_words(caplog):
    def simulate(x, rng):
        return 1 / (x["agents"] - 1) + rng.normal()

    with caplog.at_level(logging.INFO, "gpovs"):
        gpovs.minimize(simulate, gpovs.Lattice({"agents": (1, 4)}), budget=14, seed=0)
    said = dict.fromkeys((logging.INFO, logging.WARNING), "")
    for name, level, message in caplog.record_tuples:
        assert name == "gpovs"
        said[level] += message
    assert "planned, the first at agents" in said[logging.INFO]
    assert "Fitted a GP" in said[logging.INFO]
    assert "ZeroDivisionError" in said[logging.WARNING]


def test_the_log_is_silent_by_default():
    script = "import gpovs, logging; logging.getLogger('gpovs').warning('A job failed.')"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stderr == done.stdout == b""
