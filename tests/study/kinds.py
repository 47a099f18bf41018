"""One study of every kind, as a function of a simulator wrapper and study options."""

from functools import cache

import numpy as np

import gpovs
from gpovs import Lattice
from gpovs.models import BetaBernoulli, CorrelatedNormal, LatticeGP
from gpovs.policies import BayesOptimal

SPACE = Lattice({"a": (0, 9), "rule": ["x", (1, 2)]}, constraints=lambda x: x["a"] != 7)
LABELS = [0, 1, 2]
UP = {"direction": "maximize"}


def on_lattice(x, rng):
    return {"cost": (x["a"] - 3) ** 2 + rng.normal(), "note": np.int64(x["a"])}


def of_list(x, rng):
    return rng.normal(x, 2)


def _select(**fixed):
    return lambda wrap, **o: gpovs.select_best(wrap(of_list), LABELS, **UP, **fixed, **o)


def _minimize(**fixed):
    return lambda wrap, **o: gpovs.minimize(wrap(on_lattice), SPACE, output="cost", **fixed, **o)


KINDS = {
    "lattice": _minimize(budget=22),
    "warm lattice": _minimize(
        budget=16, model=LatticeGP([[0, 0], [9, 1]], [[9], [36]], [[1], [2]], space=SPACE)
    ),
    "budget": _select(budget=30),
    "correlated": _select(budget=20, model=CorrelatedNormal([0, 0, 0], np.eye(3) + 1, noise=4)),
    "KN": _select(delta=0.5),
    "KN, shared streams": _select(delta=0.5, common_random_numbers=True),
    "BIZ": _select(delta=0.3, variance=4),
    "Rinott": _select(delta=2, policy="rinott"),
    "dynamic program": lambda wrap, **o: gpovs.select_best(
        wrap(lambda x, rng: rng.random() < 0.3 * x),
        LABELS,
        direction="minimize",
        model=BetaBernoulli(3),
        policy=BayesOptimal(budget=16),
        **o,
    ),
    "robust": lambda wrap, **o: gpovs.select_robust(
        wrap(lambda x, s, rng: rng.normal(x + s)), LABELS, [0, 1], budget=25, **UP, **o
    ),
    "standard": lambda wrap, **o: gpovs.compare_to_standard(
        wrap(of_list), LABELS, threshold=[0.5, 0.5, 0.7], budget=30, **o
    ),
    "root": lambda wrap, **o: gpovs.find_root(
        wrap(lambda x, rng: rng.normal(x - 0.3, 0.1)), (0.0, 1.0), budget=60, **o
    ),
}


def unchanged(simulate):
    return simulate


@cache
def undisturbed(kind):
    """Its result with seed 0, shared by tests that are all marked `rough`."""
    return KINDS[kind](unchanged, seed=0)
