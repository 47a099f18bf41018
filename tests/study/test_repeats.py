"""A simulator's own randomness, and its lack of any."""

import importlib
import itertools
import random
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.stats import norm

import gpovs
from gpovs import GpovsError, Lattice, SimulatorError, Study

WARNING = "holds only if the model has no randomness"


def select(simulate, **options):
    return gpovs.select_best(simulate, range(3), **{"direction": "maximize", "seed": 0, **options})


def fixed_seed(x, rng):
    return np.random.default_rng(42 + x).normal(0.1 * x, 5)


@pytest.mark.parametrize(
    "options", [{"delta": 0.1}, {"budget": 300}, {"delta": 1, "outcome_range": (-99, 99)}], ids=str
)
def test_a_fixed_seed_ends_a_list_early_with_a_warning_and_no_claim(options):
    result = select(fixed_seed, **options)
    assert result.replications <= 60
    assert (result.guarantee, result.interval) == (None, (-np.inf, np.inf))
    assert "fixed seed" in result.notes[0]
    assert WARNING in str(result)
    assert "probability" not in str(result)


def test_rare_events_are_not_taken_for_no_noise():
    own = random.Random(0)
    assert select(lambda x, rng: own.random() < 0.001, budget=90).replications == 90
    assert select(lambda x, rng: x + (rng.random() < 0.001), budget=90).replications == 90


@pytest.mark.rough
def test_a_lattice_without_noise_gets_new_points_until_there_are_none():
    def simulate(x, rng):
        return abs(x["a"] - 3) + (x["b"] - 2) ** 2 / 9

    result = gpovs.minimize(simulate, Lattice({"a": (1, 5), "b": (1, 4)}), budget=90, seed=0)
    assert len(result.history.drop_duplicates(["a", "b"])) == 20 >= result.replications - 5
    assert result.best == {"a": 3, "b": 2}
    assert WARNING in result.notes[0]


@pytest.mark.rough
def test_ask_goes_on_giving_jobs_whatever_is_told():
    study = Study(Lattice({"a": (2, 4)}), direction="minimize", seed=0)
    for _ in range(30):
        (job,) = study.ask()
        study.tell(job, job.x["a"])
    assert WARNING in study.result().notes[0]


def test_a_root_without_noise_is_bisected_with_one_call_a_step():
    result = gpovs.find_root(lambda x, rng: x**2 - 2, (0, 2), budget=1000, seed=0)
    assert result.best == pytest.approx(2**0.5, abs=1e-12)
    assert result.replications < 100


def test_draws_that_come_round_again_are_noticed_and_counts_are_not():
    def notes(draw):
        return " ".join(select(draw, budget=90).notes)

    assert "being replayed" in notes(lambda x, rng: random.Random(int(rng.integers(20))).random())
    assert "being replayed" not in notes(lambda x, rng: x * np.pi / 9 + rng.poisson(9) / 7)


def test_generators_that_are_copied_to_workers_draw_afresh():
    new, old, plain, frozen = (
        np.random.default_rng(1),
        np.random.RandomState(1),
        random.Random(1),
        norm(),
    )
    uniform = random.random

    def simulate(x, rng):
        draws = new.random(), new.spawn(1)[0].random(), old.rand(), plain.random(), frozen.rvs()
        return dict(zip("abcdef", [*draws, uniform()], strict=True))

    history = select(simulate, budget=30, workers=2, output="a").history
    assert history[list("abcdef")].nunique().tolist() == [30] * 6


def test_generators_that_a_module_seeds_differ_between_workers(tmp_path, monkeypatch):
    (tmp_path / "seeded_at_import.py").write_text(
        "import random, numpy\n"
        "random.seed(1); numpy.random.seed(1); own = numpy.random.default_rng(1)\n"
        "def simulate(x, rng):\n"
        "    return {'a': random.random(), 'b': numpy.random.rand(), 'c': own.random()}\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("seeded_at_import")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        history = select(module.simulate, budget=30, executor=pool, output="a").history
    assert history[list("abc")].nunique().tolist() == [30] * 3
    assert random.Random(1).random() not in set(history.a)


def test_a_copied_generator_of_another_kind_stops_the_run():
    counter = itertools.count(1)
    with pytest.raises(SimulatorError, match="starts from a copy"):
        select(lambda x, rng: x + next(counter) * 0.618 % 1, budget=60, timeout=30)


def test_seed_from_suits_the_standard_library_and_follows_the_stream():
    def simulate(x, rng):
        return random.Random(gpovs.seed_from(rng)).gauss(x, 1)

    history = select(simulate, budget=30).history
    assert history.value.is_unique
    assert history.equals(select(simulate, budget=30).history)
    with pytest.raises(SimulatorError, match="seed_from"):
        select(lambda x, rng: random.Random(rng.integers(2**32)).random(), budget=30)


@pytest.mark.parametrize("source", ["history", "file", "model"])
@pytest.mark.rough
def test_an_earlier_study_informs_a_new_one_without_lending_its_streams(source, tmp_path):
    def simulate(x, rng):
        return {"gain": rng.normal(x, 3), "n": 1, "sd": 5}

    first = select(simulate, budget=30, output="gain", storage=tmp_path / "first.db")
    given = {
        "history": {"data": first.history[["alternative", "gain"]]},
        "file": {"data": tmp_path / "first.db"},
        "model": {"model": first.model},
    }[source] | {"output": "gain"}
    select(simulate, budget=9, storage=tmp_path / "second.db", **given)
    second = select(simulate, budget=20, storage=tmp_path / "second.db", **given)
    assert not second.history.gain.isin(first.history.gain).any()
    assert second.model.observations.counts.sum() == 50
    assert str(Study.load(tmp_path / "second.db").result()) == str(second)


def test_a_file_that_does_not_suit_is_refused_as_data(tmp_path):
    path = tmp_path / "first.db"
    select(lambda x, rng: rng.normal(), budget=9, storage=path)
    with pytest.raises(GpovsError, match="leave out data="):
        select(fixed_seed, budget=9, data=path, storage=path)
    with pytest.raises(GpovsError, match="has the axes alternative, not a"):
        Study(Lattice({"a": (1, 5)}), direction="minimize", data=path)
