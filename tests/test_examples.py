"""The examples run, and their answers hold on fresh days."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.effort import sized

pytestmark = pytest.mark.rough

EXAMPLES = Path(__file__).parent.parent / "examples"
DAYS = sized(20, 60)


def answered(name):
    example = runpy.run_path(EXAMPLES / f"{name}.py")
    result, rng = example["main"](budget=sized(18, 40)), np.random.default_rng(1)
    assert result.feasible
    assert "Service" in Path(f"{name}.html").read_text("utf-8")
    return result, [example["simulate"](result.best, rng) for _ in range(DAYS)]


def is_at_most(days, bound):
    return (np.mean(days, axis=0) <= bound + 3 * np.std(days, axis=0) / DAYS**0.5).all()


def test_the_clinic_keeps_its_waiting_limit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, days = answered("clinic")
    assert is_at_most([day["wait"] for day in days], 15)


def test_the_call_centre_beats_its_present_roster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result, days = answered("call_centre")
    assert is_at_most([day["slow"] - 0.2 * day["calls"] for day in days], 0)
    assert result.improvement.interval[0] > 0
