import multiprocessing
import sys
import time

import numpy as np
import pandas as pd
import pytest

from gpovs import Study
from tests.effort import sized


def work(path, told, budget):
    """Ask and tell up to a budget, writing down each job once `tell` has returned."""
    study = Study(range(5), direction="maximize", seed=0, storage=path)
    with told.open("a", buffering=1) as log:
        for _ in range(budget - len(study.history)):
            (job,) = study.ask()
            study.tell(job, job.rng.normal(job.x, 9))
            log.write(f"{job.id}\n")
    return study.history


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and a fork server")
def test_kills_at_random_moments_lose_no_told_result(tmp_path):
    # Children of a server that has imported torch start in milliseconds.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    path, told, rng = tmp_path / "run.db", tmp_path / "told", np.random.default_rng(0)
    told.touch()
    for _ in range(sized(15, 100)):
        before = told.stat().st_size
        child = context.Process(target=work, args=(path, told, 10**6))
        child.start()
        while child.is_alive() and told.stat().st_size == before:
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.01))
        child.kill()
        child.join()
        assert child.exitcode == -9
        history = Study.load(path).history
        assert set(map(int, told.read_text().split())) <= set(history.index)
    total = len(history) + 20
    pd.testing.assert_frame_equal(
        work(path, told, total), work(None, told, total), check_exact=True
    )
