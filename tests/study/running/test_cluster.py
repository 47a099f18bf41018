import ctypes
import random
import threading
import time

import pytest
from dask.sizeof import sizeof
from distributed import Client, LocalCluster

from gpovs import SimulatorError, Study, seed_from
from gpovs.study.running import executors
from gpovs.study.running.runners import make_runner

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")


def study():
    return Study([1, 2, 3], direction="minimize", seed=0)


def plain(x, rng):
    return rng.normal(x)


@pytest.fixture
def client(tmp_path):
    """Of a cluster in this process, which starts with no workers."""
    local = {"host": "127.0.0.1", "protocol": "tcp://", "local_directory": str(tmp_path)}
    local |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **local) as cluster,
        Client(cluster, timeout=1) as client,
    ):
        yield client


def test_a_clients_own_executor_runs_a_retry_afresh(client, tmp_path):
    def simulate(x, rng):
        tried = tmp_path / f"{x} {rng.integers(2**62)}"
        if x == 2 and not tried.exists():
            tried.touch()
            raise ConnectionError("no licence is free")
        return rng.normal(x)

    client.cluster.scale(1)
    result = study().run(simulate, budget=12, executor=client.get_executor(), workers=2)
    assert (result.replications, result.failures.lost.any(), len(result.failures) > 0) == (12, 0, 1)


def test_a_cluster_that_starts_empty_is_used_as_its_workers_arrive(client, tmp_path):
    def simulate(x, rng):
        """It returns only once three calls have been under way together."""
        (tmp_path / f"call {rng.integers(2**62)}").touch()
        for _ in range(1000):
            if len(list(tmp_path.glob("call *"))) >= 3:
                return 1 + rng.random()
            time.sleep(0.02)
        return 0.0

    threading.Timer(0.3, client.cluster.scale, [3]).start()
    assert study().run(simulate, budget=9, executor=client).history.value.min() > 0


def test_a_time_out_counts_a_call_and_not_its_wait(client, tmp_path):
    def simulate(x, rng):
        first = not (tmp_path / "late").exists()
        (tmp_path / "late").touch()
        time.sleep(1.5 if first else 0.1)
        return rng.normal(x)

    threading.Timer(0.9, client.cluster.scale, [1]).start()
    result = study().run(simulate, budget=9, executor=client, workers=9, timeout=0.7)
    assert (result.replications, result.failures.reason.tolist()) == (9, ["Timed out after 0.7 s"])


def test_a_closed_client_or_its_executor_is_a_clear_error(client):
    executor = client.get_executor()
    client.close()
    for closed in (client, executor):
        with pytest.raises(SimulatorError, match="again with a new client"):
            study().run(plain, budget=6, executor=closed)


@pytest.mark.parametrize("lost", ["client", "cluster"])
def test_losing_it_midway_leaves_the_study_intact(client, lost):
    cluster = client.cluster
    cluster.scale(1)

    def close(seen):
        if len(seen.history) == 4:
            threading.Timer(0.05, (client if lost == "client" else cluster).close).start()

    slow = lambda x, rng: time.sleep(0.1) or rng.normal(x)  # noqa: E731
    with pytest.raises(SimulatorError, match="again with a new client") as caught:
        study().run(slow, budget=300, executor=client, workers=2, callback=close)
    kept = caught.value.study
    assert (len(kept.history) >= 4, len(kept.failures)) == (True, 0)
    assert kept.run(plain, budget=300).replications == 300


def test_a_simulator_that_cannot_be_sent_names_the_cause(client):
    lock = threading.Lock()
    with pytest.raises(SimulatorError, match="because of 'lock'"):
        study().run(lambda x, rng: float(lock.locked()), budget=6, executor=client)


def test_threads_and_dask_itself_leave_a_seeded_stream_alone(client):
    def simulate(x, rng):
        random.seed(seed := seed_from(rng))
        time.sleep(0.05)
        sizeof(list(range(99)))  # As the worker's event loop does with its messages.
        return float(random.random() == random.Random(seed).random()) + rng.random() / 2

    client.cluster.scale(2)
    client.wait_for_workers(2, timeout=60)
    assert study().run(simulate, budget=9, executor=client).history.value.min() >= 1


def test_late_calls_that_hold_every_thread_and_cannot_be_stopped_end_the_run(
    client, tmp_path, monkeypatch
):
    def simulate(x, rng):
        while not (tmp_path / "free").exists():
            time.sleep(0.02)

    monkeypatch.setattr(executors, "_STUCK", 2)
    client.cluster.scale(1)
    try:
        with pytest.raises(SimulatorError, match="still busy with a call that timed out"):
            study().run(simulate, budget=6, executor=client, timeout=0.2)
    finally:
        (tmp_path / "free").touch()


def test_compiled_code_that_crashes_or_hangs_costs_only_its_worker(tmp_path):
    def simulate(x, rng):
        calls = len(list(tmp_path.glob("call *")))
        (tmp_path / f"call {calls}").touch()
        # Functions of a PyDLL hold the interpreter's lock.
        if calls == 0:
            ctypes.PyDLL(None)._exit(1)
        if calls == 1:
            ctypes.PyDLL(None).sleep(600)
        return rng.normal(x)

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        result = study().run(simulate, budget=6, executor=client, timeout=3)
        assert (result.replications, list(result.failures.reason)) == (6, ["Timed out after 3 s"])
        runner, [address] = make_runner(None, client, 3), client.nthreads()
        assert runner._may_restart(address)
        theirs = client.scatter("data that a restart would lose")
        assert not runner._may_restart(address)
        del theirs
