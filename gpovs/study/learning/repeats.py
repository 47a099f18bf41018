"""Replications that repeat on different streams: what that means, and what to run instead."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from gpovs.spaces.space import Space
from gpovs.study.record.events import Planned
from gpovs.study.record.ledger import Ledger
from gpovs.study.setup.setup import Setup

REMEDY = "Draw from rng, or seed the model in each call with gpovs.seed_from(rng)."

_REMARKABLE = 4
# The repeats that show there to be no noise, if the simulator is known to leave its stream alone
# and if not. A lattice has other points to learn from, so a mistake there costs less.
_ENOUGH_ON_A_LATTICE, _ENOUGH = (4, 20), (6, 300)
_NEARBY = 500


def repeats(ledger: Ledger) -> int:
    """How many results came after their point's first, provided that none has differed from it."""
    return 0 if ledger.varied else ledger.told - len(ledger.firsts)


def is_coarse(ledger: Ledger) -> bool:
    """Whether equal results are no surprise, since an output is 0 or 1, or all are the same."""
    firsts = set(ledger.firsts.values())
    return len(firsts) < 2 or any(set(column) <= {0, 1} for column in zip(*firsts, strict=False))


def is_deterministic(ledger: Ledger, setup: Setup, draws: bool | None) -> bool:
    """Whether more repeats would be wasted. `draws` is whether the simulator uses its stream."""
    if draws is not False and setup.policy.guarantees:
        return False  # It knows how long to wait for a rare event.
    if draws and setup.may_have_inputs:
        return False  # Every item is 0 again and again at a generous plan.
    enough = (_ENOUGH_ON_A_LATTICE if setup.space.spatial else _ENOUGH)[draws is not False]
    return repeats(ledger) >= enough and not is_coarse(ledger)


def moved_to_new_points(
    jobs: Sequence[Planned], ledger: Ledger, whole: Space, allowed: Space, rng: np.random.Generator
) -> list[Planned]:
    """One job a point, with each old point replaced by the nearest new one, if there is any."""
    moved: dict[tuple[float, ...], int | None] = {}
    for point, stream in {tuple(point): stream for point, stream in jobs}.items():
        old = np.array([point])
        few = allowed.listed and len(allowed) <= 20 * _NEARBY
        X = np.vstack([old, allowed.coordinates() if few else allowed.around(old, _NEARBY, rng)])
        order = np.square(whole.shares(X) - whole.shares(old)).sum(axis=1).argsort(kind="stable")
        rows = (tuple(X[row].tolist()) for row in order)
        if new := next((x for x in rows if ledger.number(x) < 0 and x not in moved), None):
            moved[new] = stream
    return list(moved.items())


def notes(ledger: Ledger) -> list[str]:
    if repeats(ledger) >= _REMARKABLE:
        rare = "an event too rare to have been drawn, " * is_coarse(ledger)
        return [
            f"Every replication of a decision gave the same result. The cause may be a fixed seed, "
            f"a generator that is copied to workers, {rare}or no noise at all. The answer holds "
            f"only if the model has no randomness. {REMEDY}"
        ]
    if count := _echoes(ledger):
        return [
            f"{count:,} results repeat an earlier one to the last digit. Unless the output takes "
            f"few values, random numbers are being replayed, as from a seed off the clock or a "
            f"generator copied to workers, and the answer is less sure than it says. {REMEDY}"
        ]
    return []


def _echoes(ledger: Ledger) -> int:
    """How many results repeat another at their point, if they seem not to lie on a grid."""
    points, values = ledger.results()
    pairs, counts = np.unique(points + 1j * values, return_counts=True)
    repeated = pairs[counts > 1]
    steps = np.diff(repeated.imag)[np.diff(repeated.real) == 0][:20].tolist()
    # A count, an average of counts or a rounded number moves in steps that are simple fractions.
    odd = [abs(step - Fraction(step).limit_denominator(10_000)) > 1e-10 for step in steps]
    return int((counts - 1).sum()) if sum(odd) >= max(2, 0.8 * len(odd)) else 0
