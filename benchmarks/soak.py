"""Stop studies with SIGINT, SIGTERM and SIGKILL at random moments, and check what is left.

Run `python -m benchmarks.soak [signals]`, on Linux. Each kind of study is resumed from one file
after every signal, with other alternatives, and withdraws a result now and then. It exits with an
error if a result or a withdrawal was lost or credited to another job, or a process left behind.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections import Counter
from itertools import cycle, islice, product
from pathlib import Path

import numpy as np
import psutil

import gpovs
from gpovs.cli.simulators import simulator_of
from gpovs.io.programs.guardian import marked
from gpovs.io.study_files.reading import read_study_file
from gpovs.study.study import Study

KINDS = ("serial", "workers", "dask", "program")
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGKILL)
SPACES = ([1, 2, 3], [3, 2], [2, 4, 1, 3])
_MARK = "SOAK_OF"
# A result is its decision and its stream's seed, so it shows whose it is.
_PROGRAM = """goal = "minimize"
alternatives = [1, 2, 3]
simulator.command = ["sh", "-c", "sleep 20 & sleep 0.03; echo {seed}{alternative}"]
"""


def run(kind: str, folder: Path, mark: str) -> None:
    """Until it is stopped, writing down how many results the study has taken and withdrawn."""
    os.setsid()
    os.environ[_MARK] = mark
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def simulate(x: int, rng: np.random.Generator) -> float:
        time.sleep(0.02)
        return 10.0 * gpovs.seed_from(rng) + x

    with contextlib.ExitStack() as stack, (folder / "told").open("a", buffering=1) as log:
        where = {"workers": 2} if kind == "workers" else {}
        if kind == "program":
            simulate, where = stack.enter_context(
                simulator_of(read_study_file(folder / "s.toml"), 2)
            )
        elif kind == "dask":
            from distributed import Client

            where = {"executor": stack.enter_context(Client(os.environ["SOAK_SCHEDULER"]))}
        rng = np.random.default_rng(int(mark.split()[1]))
        space = SPACES[rng.integers(len(SPACES))]
        study = Study(space, direction="minimize", policy="equal", seed=0, storage=folder / "s.db")

        def step(study: Study) -> None:
            if rng.random() < 0.2:
                study.withdraw(int(rng.choice(study.history.index)))
            withdrawn = len(study.view.withdrawn)
            log.write(f"{study.view.told + withdrawn} {withdrawn}\n")

        study.run(simulate, budget=10**6, **where, callback=step)


def stopped(kind: str, number: int, folder: Path, rng: np.random.Generator) -> Counter[str]:
    """What went wrong in one run. Half of the signals go to its whole process group."""
    told, mark = folder / "told", f"{os.getpid()} {rng.integers(2**62)}"
    before = told.stat().st_size
    child = multiprocessing.get_context("forkserver").Process(target=run, args=(kind, folder, mark))
    child.start()
    # One in five comes while the run is still starting.
    early, deadline = rng.random() < 0.2, time.monotonic() + 30
    while child.is_alive() and time.monotonic() < deadline:
        if os.getpgid(child.pid) == child.pid if early else told.stat().st_size > before:
            break
        time.sleep(0.005)
    time.sleep(rng.uniform(0.01, 0.25))
    faults = Counter({"did not run": not child.is_alive() or time.monotonic() > deadline})
    (os.killpg if rng.random() < 0.5 else os.kill)(child.pid, number)
    child.join(20)
    faults["did not stop"] = child.is_alive()
    child.kill()
    deadline = time.monotonic() + 8
    while (left := marked(_MARK, mark)) and time.monotonic() < deadline:
        time.sleep(0.05)
    for process in left:
        with contextlib.suppress(psutil.Error):
            process.kill()
    return faults + Counter({"processes left": len(left)}) + checked(folder)


def checked(folder: Path) -> Counter[str]:
    if not (lines := (folder / "told").read_text().splitlines()):
        return Counter()
    study, (taken, withdrawn) = Study.load(folder / "s.db"), np.loadtxt(lines, ndmin=2).max(axis=0)
    values = study.history.value.to_dict() | {k: y for k, (y, _) in study.view.withdrawn.items()}
    jobs = map(study.view.job, values)
    return Counter(
        {
            "results lost": max(0, int(taken) - len(values)),
            "withdrawals lost": max(0, int(withdrawn) - len(study.view.withdrawn)),
            "results misplaced": sum(
                values[job.id] != 10.0 * gpovs.seed_from(job.rng) + job.x for job in jobs
            ),
        }
    )


def main(count: int) -> None:
    from distributed import LocalCluster

    multiprocessing.set_forkserver_preload(
        ["gpovs.study.study", "gpovs.io.study_files.reading", "distributed"]
    )
    rng, faults = np.random.default_rng(0), {kind: Counter[str]() for kind in KINDS}
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as root,
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
    ):
        os.environ["SOAK_SCHEDULER"] = cluster.scheduler_address
        for kind in KINDS:
            Path(root, kind).mkdir()
            Path(root, kind, "told").touch()
            Path(root, kind, "s.toml").write_text(_PROGRAM)
        for number, kind in islice(cycle(product(SIGNALS, KINDS)), count):
            if found := stopped(kind, number, Path(root, kind), rng):
                print(f"{kind}, {number.name}: {dict(found)}", flush=True)
            faults[kind] += found
        for kind in KINDS:
            study = Study.load(Path(root, kind, "s.db"))
            tally = f"{len(study.history):,} results, {len(study.view.withdrawn)} withdrawn, "
            tally += f"{len(study.failures)} failed calls"
            print(f"{kind}: {tally}; faults: {dict(faults[kind]) or 'none'}")
    sys.exit(any(faults.values()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
