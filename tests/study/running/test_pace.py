"""Planning ahead and in batches. The clock is the tests' own, so nothing here is timed."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest

from gpovs import Lattice, Study
from gpovs.policies.lattice.step import Step
from gpovs.study import study as study_module
from gpovs.study.learning.state import State
from gpovs.study.running import dispatch, pace, supply
from gpovs.study.running.calls import Call
from gpovs.study.running.runners import make_runner

SPACE = Lattice({"a": (0, 19), "b": (0, 19)})


def bowl(x, rng):
    return ((x["a"] - 6) ** 2 + (x["b"] - 12) ** 2) / 10 + rng.normal()


def demand(*, slots, call, planning, planned=400, left=600, seconds=math.inf, ready=0):
    workers = SimpleNamespace(slots=slots)
    deadline = pace.time.monotonic() + seconds
    facts = {"free": 1, "jobs_ready": ready, "seconds_a_job": call, "deadline": deadline}
    pacer = pace.Pace(SimpleNamespace(runner=workers, **facts), fits=True)
    for each in planning:
        pacer.add_decision(each)
    return pacer.demand(planned, left, ahead=True)


def test_with_a_slow_simulator_a_job_is_planned_only_when_a_worker_is_free():
    assert demand(slots=16, call=60, planning=[0.2, 1.0]) == (1, 0)
    assert demand(slots=1, call=60, planning=[0.2, 1.0], seconds=3600) == (1, 0)


def test_a_serial_run_without_a_time_limit_is_never_hurried():
    assert demand(slots=1, call=0.001, planning=[1.0]) == (1, 0)


def test_the_reserve_outlasts_the_slowest_decision_and_a_batch_the_mean_one():
    # The workers take 32 jobs a second.
    lacking, batch = demand(slots=16, call=0.5, planning=[0.25, 0.25, 1.0], ready=30)
    assert lacking == 1 + 32 - 30
    assert 16 <= batch <= 20


def test_the_reserve_allows_for_a_refit_many_quick_decisions_ago():
    lacking, batch = demand(slots=16, call=0.5, planning=[1.0, *[0.1] * 12], ready=32)
    assert (lacking, batch) == (1, 4)


def test_however_quick_the_calls_a_budget_is_spent_in_several_rounds():
    assert demand(slots=16, call=1e-6, planning=[1.0], planned=32, left=64).batch == 16
    assert demand(slots=2, call=1e-6, planning=[1.0]).batch == 8


def test_a_time_limit_that_leaves_room_for_the_budget_hardly_enlarges_a_step():
    assert demand(slots=1, call=0.001, planning=[0.1], seconds=3600).batch == 0
    assert 4 <= demand(slots=1, call=0.001, planning=[0.1], seconds=15).batch <= 10


def test_workers_get_ready_calls_while_the_study_plans():
    study, made = Study(SPACE, direction="minimize", seed=0), threading.Semaphore(0)
    with ThreadPoolExecutor(2) as pool, closing(make_runner(None, pool, None)) as runner:
        dispatcher = dispatch.Dispatcher(runner, lambda x, rng: made.release() or 1.0, math.inf)
        for job in study.ask(8):
            dispatcher.add([job.id], Call(job))
        dispatcher.start()
        assert dispatcher.jobs_ready == 6
        with dispatcher.in_background():
            assert all(made.acquire(timeout=20) for _ in range(8))
    assert dispatcher.jobs_ready == 0
    assert len(dispatcher.finished) + len(runner.running) == 8


def test_an_error_in_the_background_reaches_the_study():
    failed = threading.Event()

    def collect(until):
        failed.set()
        raise OSError("The cluster has gone.")

    runner = SimpleNamespace(running=[None], collect=collect)
    with pytest.raises(OSError, match="gone"), dispatch.Dispatcher(runner, bowl, 1).in_background():
        failed.wait(20)


@pytest.mark.parametrize("goal", [{"output": "y"}, {"objective": "a + b", "subject_to": "y <= 5"}])
@pytest.mark.rough
def test_a_batch_takes_few_valuations_and_repeats_no_point_on_a_stream(goal, monkeypatch):
    study = Study(SPACE, direction="minimize", seed=0, **goal)
    for job in study.ask(10):
        study.tell(job, {"y": bowl(job.x, job.rng)})
    valuations, best = [], Step.best
    monkeypatch.setattr(Step, "best", lambda *given: valuations.append(1) or best(*given))
    study._state.decide(math.inf, batch=30)
    runs = [((*job.x.values(),), job.rng.random()) for job in study.ask(30)]
    assert len(study.view.open) == len(set(runs)) == 30
    assert len({x for x, _ in runs}) >= 10
    assert len(valuations) <= 7


@pytest.mark.rough
def test_a_large_batch_on_many_axes_under_limits_shares_no_stream():
    space = Lattice(dict.fromkeys("abcdef", (0, 19)))
    study = Study(space, direction="minimize", seed=0, objective="a + b", subject_to="y <= 5")
    for job in study.ask(14):
        study.tell(job, {"y": bowl(job.x, job.rng)})
    study._state.decide(math.inf, batch=30)
    assert len({job.rng.random() for job in study.ask(30)}) == 30


@pytest.mark.rough
def test_a_long_step_on_few_axes_under_limits_shares_streams_however_small_the_batch(monkeypatch):
    monkeypatch.setattr("gpovs.constants.STEPS", 1)
    study = Study(SPACE, direction="minimize", seed=0, objective="a + b", subject_to="y <= 5")
    for job in study.ask(14):
        study.tell(job, {"y": bowl(job.x, job.rng)})
    study._state.decide(math.inf, batch=8)
    assert len(study.view.open) == 8
    assert len({job.rng.random() for job in study.ask(8)}) < 8


def test_the_last_batch_tries_the_decisions_that_may_become_the_answer():
    study = Study(SPACE, direction="minimize", seed=0, objective="a + b", subject_to="y <= 0")
    for a in range(0, 20, 3):
        for b in range(0, 20, 3):
            noise = 0.01 * (-1) ** (a + b)
            study.add({"a": a, "b": b}, {"y": 0.1 * (7.5 - a) + 0.01 * (b - 1) ** 2 + noise})
    study._state.decide(49 + 20, batch=20)
    assert {"a": 8, "b": 0} in [study.view.job(job).x for job in study.view.open]


def test_under_a_time_limit_a_quick_simulator_gets_most_of_the_time(monkeypatch, tmp_path):
    clock = SimpleNamespace(now=0.0, simulating=0.0)
    clock.monotonic = lambda: clock.now
    for module in (study_module, dispatch, pace, supply):
        monkeypatch.setattr(module, "time", clock)
    decide = State.decide

    def slow_decide(*given, **options):
        clock.now += 0.1
        return decide(*given, **options)

    def simulate(x, rng):
        clock.now, clock.simulating = clock.now + 0.005, clock.simulating + 0.005
        return bowl(x, rng)

    monkeypatch.setattr(State, "decide", slow_decide)
    study = Study(SPACE, direction="minimize", seed=0, storage=tmp_path / "s.db")
    result = study.run(simulate, time_limit=3)
    assert clock.simulating > 0.55 * clock.now
    assert clock.now < 3.2
    assert abs(result.best["a"] - 6) + abs(result.best["b"] - 12) <= 2
    assert Study.load(tmp_path / "s.db").result().mean == result.mean


@pytest.mark.parametrize(
    ("count", "goal"),
    [
        (12, {"output": "y"}),
        (300, {"output": "y"}),
        (300, {"objective": "y", "subject_to": "y >= -5"}),
    ],
)
def test_in_a_list_one_decision_plans_a_batch_among_the_contenders(count, goal):
    study = Study(list(range(count)), direction="minimize", seed=0, **goal)
    for job in study.ask(10 * count):
        study.tell(job, {"y": (job.x // 4) ** 0.5 + job.rng.normal()})
    study._state.decide(math.inf, batch=200)
    chosen = [study.view.job(job).x for job in study.view.open]
    assert len(chosen) >= 200
    assert len(set(chosen)) > 1
    assert sorted(chosen)[len(chosen) // 2] < count / 3
