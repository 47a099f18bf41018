import numpy as np

from gpovs.problems.work_queue import WEEK, WorkQueue


def test_the_exact_backlog_is_the_mean_of_a_plain_simulation():
    shifts = {"early": (0, 3), "late": (2, 2), "night": (4, 2)}
    requests = np.array([9.0, 14, 20, 6, 3])
    desk = WorkQueue(requests=requests, shifts=shifts, wages=np.ones(3), rate=2, most=9)
    x, rng, backlog, plain = {"staff": np.array([5, 4, 1])}, np.random.default_rng(0), 0, []
    for mean, agents in zip(requests, [6, 5, 9, 4, 1], strict=True):
        backlog = np.maximum(0, backlog + rng.poisson(mean, 4000) - 2 * agents)
        plain.append(backlog)
    ours = np.transpose([desk.simulate(x, rng)["backlog"] for _ in range(4000)])
    for found in np.array(plain), ours:
        errors = found.std(axis=1) / np.sqrt(4000)
        assert (abs(found.mean(axis=1) - desk.mean_backlog(x)) < 4 * errors).all()


def test_some_shift_covers_each_hour_of_the_week():
    assert WEEK.cover.shape == (168, 126)
    assert WEEK.cover.any(axis=1).all()
