"""What a simulator prints, loads, seeds and starts, away from the study's own thread."""

import ctypes
import multiprocessing
import os
import random
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from gpovs import Study, seed_from
from gpovs.io.programs import guardian
from gpovs.study.running import turns

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and the C library")


def run(simulate, budget=4, **options):
    study = Study([0, 1], direction="minimize", output="y", seed=0)
    return study.run(simulate, budget=budget, **options)


def test_what_a_worker_prints_or_writes_is_kept_even_if_it_crashes(capfd, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    monkeypatch.setattr(guardian, "GRACE_SECONDS", 60)

    def simulate(x, rng):
        print("python")
        ctypes.CDLL(None).puts(b"compiled")
        if not (tmp_path / "log").exists():
            (tmp_path / "log").touch()
            os._exit(1)
        print("unended", end=" ")
        if not hasattr(sys, "log"):
            sys.log = (tmp_path / "log").open("w")
        sys.log.write("logged ")
        return {"y": rng.normal(x)}

    run(simulate, workers=1)
    printed = capfd.readouterr().out
    assert [printed.count(word) for word in ("python", "compiled", "unended")] == [5, 5, 4]
    assert (tmp_path / "log").read_text() == "logged " * 4


@pytest.mark.parametrize("draws", [True, False])
def test_a_model_that_the_simulator_loads_is_loaded_once(draws, monkeypatch):
    # The pool looks for leaks once a second.
    monkeypatch.setenv("LOKY_MAX_MEMORY_LEAK_SIZE", "1e6")
    held = {}

    def simulate(x, rng):
        if loads := not held:
            held["model"] = np.ones(2_000_000)
            time.sleep(1.1 * draws)
        return {"y": rng.normal(x) if draws else x, "loads": float(loads)}

    assert run(simulate, workers=1).history.loads.tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("where", ["workers", "timeout", "pool"])
def test_a_large_simulator_is_pickled_and_loaded_once(where, tmp_path):
    def record(word):
        with (tmp_path / "log").open("a") as file:
            file.write(f"{word} ")

    class Large:
        def __getstate__(self):
            record("pickled")
            return {"table": np.ones(500_000), "own": np.random.default_rng(0)}

        def __setstate__(self, state):
            record("loaded")
            vars(self).update(state)

        def __call__(self, x, rng):
            return {"y": self.own.normal()}

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        options = {"workers": {"workers": 1}, "timeout": {"timeout": 600}}
        result = run(Large(), **options.get(where, {"executor": pool}))
    assert (result.history.y.nunique(), len(result.failures)) == (4, 0)
    assert (tmp_path / "log").read_text() == "pickled loaded "


@pytest.mark.parametrize("number", ["SIGTERM", "SIGHUP"])
def test_a_simulators_forked_child_ends_on_a_signal_however_soon_it_comes(number):
    number = getattr(signal, number)

    def simulate(x, rng):
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[20])
        child.start()
        os.kill(child.pid, number)
        child.join()
        assert number not in signal.pthread_sigmask(signal.SIG_BLOCK, [])
        return {"y": rng.normal(x), "status": child.exitcode}

    before = signal.signal(number, signal.SIG_DFL)
    try:
        result = run(simulate, budget=2)
    finally:
        signal.signal(number, before)
    assert (result.history.status.tolist(), len(result.failures)) == ([-number] * 2, 0)


@pytest.mark.parametrize(
    ("shared", "own"), [(random, random.Random), (np.random, np.random.RandomState)]
)
def test_threads_that_seed_a_shared_generator_get_their_own_draws(shared, own):
    first_two, calls = threading.Barrier(2, timeout=60), iter(range(99))

    def simulate(x, rng):
        shared.seed(seed := seed_from(rng))
        first_two.wait() if next(calls) < 2 else time.sleep(0.01)
        return {"y": shared.random(), "right": own(seed).random()}

    with ThreadPoolExecutor(2) as pool:
        result = run(simulate, budget=10, executor=pool)
    assert result.history.y.tolist() == result.history.right.tolist()
    assert (result.replications, len(result.failures), turns.NOTE in result.notes) == (10, 0, True)


def test_threads_that_only_draw_from_a_shared_generator_run_at_once():
    together = threading.Barrier(2, timeout=20)

    def simulate(x, rng):
        together.wait()
        return {"y": sum(random.random() for _ in range(2000))}

    with ThreadPoolExecutor(2) as pool:
        result = run(simulate, executor=pool)
    assert (len(result.failures), turns.NOTE in result.notes) == (0, False)
