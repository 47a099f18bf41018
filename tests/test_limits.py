"""What docs/limits.md promises: each excess is refused before it takes much memory."""

import itertools
import resource
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import gpovs
from gpovs import Array, Lattice, models, policies

LINE = Lattice({"a": (1, 9)})
MILLION = np.ones(10**6)


@pytest.fixture(autouse=True)
def capped_memory():
    """A check that comes too late then fails its test, and spares the machine."""
    if not (status := Path("/proc/self/statm")).exists():
        pytest.skip("The cap is set from Linux's count of pages.")
    gpovs.Study  # noqa: B018  Loading torch takes address space.
    used, before = int(status.read_text().split()[0]), resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used * resource.getpagesize() + 2**31, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)


def study(space=LINE, **options):
    return gpovs.Study(space, direction="minimize", seed=0, **options)


def told(outputs, space=LINE, **options):
    made = study(space, **options)
    made.tell(made.ask()[0], outputs)
    return made


def box(d):
    return Lattice({f"x{i}": (0, 99) for i in range(d)})


def table(rows, d):
    X = np.zeros((rows, d), int)
    X[:, :2] = np.column_stack(np.divmod(np.arange(rows), 100))
    return pd.DataFrame(X, columns=box(d).names).assign(y=np.sin(np.arange(rows)))


def with_constants(rule=None, **constants):
    return Lattice({"a": (1, 2)}, constraints=rule, constants=constants)


def pooling(**options):
    return {"objective": "a", "subject_to": "mean(pool(w)) <= 1"} | options


# By the words that the refusal must hold.
EXCESSES = {
    "runs on the CPU": [lambda: models.LatticeGP(torch.zeros(3, 1, device="meta"), [1, 2, 3])],
    "levels, and the limit is 1,000,000": [
        lambda: Lattice({"a": (0, 10**6)}),
        lambda: Lattice({"a": range(10**30)}),
        lambda: Lattice({"a": np.broadcast_to(0.0, 10**9)}),
        lambda: Lattice({"a": Array(2, (0, 1, 1e-9))}),
    ],
    "2,000": [
        lambda: Array(range(10**30), (0, 1)),
        lambda: Lattice({"a": Array(2000, (0, 1)), "b": (0, 1)}),
    ],
    "10,000,000 levels in all": [
        lambda: Lattice({f"x{i}": range(10**6) for i in range(2000)}),
        lambda: Lattice({"a": Array(2000, range(10**6))}),
    ],
    "the limit is 100,000": [
        lambda: study(range(10**30)),
        lambda: study(itertools.count()),
        lambda: study(pd.DataFrame({"a": range(100_001)})),
        lambda: models.IndependentNormal(10**10),
        lambda: study(box(3), policy=policies.KN(delta=1, confidence=0.9)),
        lambda: gpovs.select_robust(min, range(10**4), range(11), direction="minimize", budget=9),
    ],
    "scenarios, and the limit is 1,000": [
        lambda: gpovs.select_robust(min, LINE, range(1001), direction="minimize", budget=9)
    ],
    "the limit is 4,000,000": [
        lambda: with_constants(c=range(10**30)),
        lambda: with_constants(c=[[1], range(10**9)]),
        lambda: with_constants(f"[{'2*c,' * 2000}] @ c >= a", c=MILLION),
        lambda: with_constants("sum(sum(c @ d)) >= a", c=MILLION[:, None], d=MILLION[None]),
        lambda: gpovs.compare_to_standard(min, box(5), threshold=0, budget=5),
    ],
    "longer than 10,000 characters": [
        lambda: with_constants("a+" * 5000 + "a <= 1"),
        lambda: study(objective="a+" * 5000 + "y"),
        lambda: study(subject_to="a+" * 5000 + "y <= 1"),
        lambda: study(depends_on={"y": "a+" * 5000 + "a"}),
    ],
    "more than 200 operations": [
        lambda: study(objective="-" * 5000 + "y"),
        lambda: told({"y": 1}, subject_to="-" * 5000 + "y <= 1"),
    ],
    "The most is 1,000": [
        lambda: study(subject_to=["y <= 1"] * 1001),
        lambda: told({"w": np.zeros(501)}, objective="a", subject_to="0 <= w <= 1"),
    ],
    "from 1 to 1,000": [
        lambda: told({"w": MILLION}, objective="sum(w)"),
        lambda: study(objective="sum(w)", data=pd.DataFrame({"a": [1], "w": [[0.0] * 1001]})),
    ],
    "The most is 3,000": [
        lambda: told(dict.fromkeys("pqrs", MILLION[:751]), objective="sum(p + q + r + s)")
    ],
    "takes up to 100,000": [
        lambda: told({"w": MILLION}, **pooling()),
        lambda: study(**pooling(data=pd.DataFrame({"a": [1], "w": [[0.0] * 100_001]}))).ask(),
    ],
    "at most 12": [lambda: study(box(13), depends_on={"y": list(box(13).names)})],
    "plans, and the limit is 1,000": [lambda: study(start=[{"a": 1}] * 1001)],
    "the limit is 10,000": [lambda: models.LatticeGP(np.arange(4e4)[:, None], MILLION[:40_000])],
    "FittedValue or KnowledgeGradient": [
        lambda: policies.BayesOptimal(budget=10**9).value(models.BetaBernoulli(3000)),
        lambda: policies.BayesOptimal(budget=10**9).value(
            models.IndependentNormal(3000, variance=1, noise=1)
        ),
    ],
    "100,000 replications": [
        lambda: gpovs.best_allocation(models.BetaBernoulli(201), 5, direction="maximize"),
        lambda: gpovs.allocation_value(models.BetaBernoulli(2), [10**9, 1]),
    ],
    "the limit is 2,449": [
        lambda: gpovs.fit(table(2450, 2), output="y"),
        lambda: study(box(2), data=table(2450, 2)),
        lambda: study(box(2), data=table(2450, 2), objective="x0", subject_to="y <= 1"),
    ],
    "inputs the limit is 1,000": [lambda: study(box(20), data=table(1001, 20))],
    "labels, and the limit is 1,000": [
        lambda: gpovs.fit(pd.DataFrame({"a": [f"k{i // 2}" for i in range(2002)], "value": 1.0}))
    ],
}


@pytest.mark.parametrize(
    ("words", "place"), [(words, i) for words, each in EXCESSES.items() for i in range(len(each))]
)
def test_an_excess_is_refused(words, place):
    with pytest.raises(gpovs.GpovsError, match=words):
        EXCESSES[words][place]()


def test_what_is_at_a_limit_is_taken():
    assert len(study(range(100_000)).space) == 100_000
    assert study(box(2), data=table(2449, 2)).seed == 0


@pytest.mark.parametrize("rule", [None, "a < b"])
def test_a_list_of_points_that_would_not_fit_in_memory_is_not_made(rule):
    axes = {"a": (1, 2000), "b": (1, 2000), "fixed": Array(1000, [3])}
    assert not Lattice(axes, constraints=rule).listed


def test_fixed_axes_keep_their_place_in_a_list_of_points():
    axes = {"p": [7], "a": (1, 3), "q": [8], "r": [9], "b": (1, 3), "s": [1]}
    every = itertools.product([7], [1, 2, 3], [8], [9], [1, 2, 3], [1])
    expected = [list(x) for x in every if x[1] < x[4]]
    assert Lattice(axes, constraints="a < b").coordinates().tolist() == expected


def test_a_long_list_that_the_goal_does_not_read_is_kept():
    assert len(told({"y": 1, "w": np.zeros(3 * 10**7)}, output="y").history["w"][0]) == 3 * 10**7
