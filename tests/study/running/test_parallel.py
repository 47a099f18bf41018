import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib import import_module

import psutil
import pytest
from distributed import Client, LocalCluster

import gpovs
from gpovs import GpovsError, Lattice, SimulatorError, Study
from tests.study.kinds import KINDS, unchanged, undisturbed

SPACE = Lattice({"a": (0, 9)})


def minimize(simulate, **options):
    return gpovs.minimize(simulate, SPACE, **{"budget": 14, "seed": 0, **options})


def once(marker):
    """A function that is true for the first process to call it."""

    def first():
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    return first


@pytest.mark.rough
def test_local_workers_take_a_lambda_and_import_no_torch():
    result = minimize(
        lambda x, rng: {
            "y": (x["a"] - 3) ** 2,
            "pid": os.getpid(),
            "torch": "torch" in sys.modules,
        },
        output="y",
        workers=2,
    )
    assert result.best == {"a": 3}
    assert len(set(result.history.pid) - {os.getpid()}) == 2
    assert not result.history.torch.any()
    assert not any(map(psutil.pid_exists, result.history.pid))


@pytest.mark.rough
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_study_runs_on_an_executor(kind):
    with ThreadPoolExecutor(3) as pool:
        parallel = KINDS[kind](unchanged, seed=0, executor=pool)
    serial = undisturbed(kind)
    assert parallel.replications == serial.replications
    if serial.guarantee:
        assert parallel.history.sort_index().equals(serial.history)


def test_every_worker_is_kept_busy():
    # A call returns only once four are under way, so an idle worker would break the barrier.
    together = threading.Barrier(4, timeout=20)
    with ThreadPoolExecutor(4) as pool:
        result = minimize(
            lambda x, rng: together.wait() * 0 + rng.normal(), budget=20, executor=pool
        )
    assert (result.replications, len(result.failures)) == (20, 0)


def test_a_slow_call_does_not_hold_up_the_others():
    calls, others_done = iter(range(99)), threading.Event()

    def simulate(x, rng):
        number = next(calls)
        if number == 13:
            others_done.set()
        return float(others_done.wait(20)) if number == 0 else rng.normal()

    with ThreadPoolExecutor(2) as pool:
        assert minimize(simulate, executor=pool).history.value[0] == 1.0


def test_ten_jobs_on_three_points_are_ten_replications():
    study = Study(Lattice({"a": (1, 3)}), direction="minimize", seed=0)
    study.run(lambda x, rng: rng.normal(), budget=10)
    assert len({(job.x["a"], job.rng.random()) for job in study.ask(10)}) == 10


@pytest.mark.parametrize(
    ("mishap", "reason"),
    [(lambda: os._exit(1), "worker failed"), (lambda: time.sleep(60), "Timed out")],
)
def test_a_dead_or_stuck_worker_is_replaced_and_its_job_retried(mishap, reason, tmp_path):
    first = once(tmp_path / "marker")
    result = minimize(lambda x, rng: mishap() if first() else rng.normal(), workers=2, timeout=2)
    assert result.replications == 14
    assert result.failures.reason.str.contains(reason).tolist() == [True]
    assert not [
        child for child in psutil.Process().children() if "LokyProcess" in str(child.cmdline())
    ]


def test_an_error_in_a_worker_shows_its_traceback():
    with pytest.raises(SimulatorError, match="KeyError: 'b'") as caught:
        minimize(lambda x, rng: x["b"], workers=1)
    assert "in <lambda>" in caught.value.__notes__[0]


def test_the_standard_process_pool_takes_a_lambda_and_its_breaking_loses_nothing():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        study = Study(SPACE, direction="minimize", seed=0)
        study.run(lambda x, rng: rng.normal(), budget=3, executor=pool)
        with pytest.raises(SimulatorError, match="no more work"):
            study.run(lambda x, rng: os._exit(1), budget=6, executor=pool)
    assert study.run(lambda x, rng: rng.normal(), budget=6).replications == 6


@pytest.mark.rough
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_survives_a_worker_that_is_killed_midway(tmp_path):
    first = once(tmp_path / "marker")

    def simulate(x, rng):
        if x["a"] == 5 and first():
            os.kill(os.getpid(), 9)
        return {"y": (x["a"] - 3) ** 2 + rng.normal(), "torch": "torch" in sys.modules}

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        result = minimize(simulate, output="y", budget=20, executor=client)
    assert (tmp_path / "marker").exists()
    assert result.replications == 20
    assert not result.history.duplicated(["a", "y"]).any()
    assert not result.history.torch.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 0}, "workers"), ({"timeout": 0}, "timeout"), ({"executor": 4}, "executor")],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(GpovsError, match=message):
        minimize(lambda x, rng: 0, **options)


def test_a_slow_import_does_not_count_against_the_time_out(tmp_path, monkeypatch):
    source = f"import os, time\ntime.sleep(2 * (os.getpid() != {os.getpid()}))\n"
    source += "def simulate(x, rng): return 1"
    (tmp_path / "slow_to_import.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    result = minimize(import_module("slow_to_import").simulate, budget=2, timeout=1.5, retries=0)
    assert (result.replications, len(result.failures)) == (2, 0)
