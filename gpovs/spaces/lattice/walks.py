"""Moving among the feasible points of a lattice that is too large to list."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from gpovs.spaces.lattice.linear import Floats, Polytope, Positions
from gpovs.spaces.lattice.matching import short_directions

_MOST_BASES = 60
_ROUNDING = 1e-7
_VALLEY_STEPS = 60
# Trades are kept as dense rows, of at most this many numbers in all.
_TRADE_NUMBERS = 8_000_000


class Walk:
    """Moves that keep a polytope's constraints, so that none is ever rejected.

    From a feasible point, the feasible steps along one direction form an interval. The directions
    are single axes, and those pairs or larger sets of axes that keep the equalities, or that keep
    an inequality about as tight as it is.
    """

    def __init__(self, polytope: Polytope) -> None:
        self._polytope, matrix = polytope, polytope.matrix
        rng, equal = np.random.default_rng(0), polytope.low == polytope.high
        self._kinds = [_circuits(matrix[equal], polytope.tops, rng)]
        free = ~matrix[equal].any(axis=0) & (polytope.tops > 0)
        if len(trades := _trades(matrix[~equal] * free, rng)):
            self._kinds.append(trades)

    def hop(self, positions: Positions, rng: np.random.Generator) -> Positions:
        """Each row moved in one to three directions, by a step of any size from one level up."""
        if not self._polytope:
            return _free_hop(positions, self._polytope.tops + 1, rng)
        moves = rng.integers(1, 4, len(positions))
        for count in range(3):
            directions, least, most = self._lines(positions, rng)
            up = (least == 0) | ((most > 0) & (rng.random(len(most)) < 0.5))
            room = np.where(up, most, -least)
            sizes = np.rint(np.maximum(room / 2, 1) ** rng.random((2, len(room))).prod(axis=0))
            steps = np.minimum(sizes, room) * np.where(up, 1, -1) * (moves > count)
            positions = positions + steps.astype(np.intp)[:, None] * directions
        return positions

    def scatter(self, positions: Positions, rng: np.random.Generator) -> Positions:
        """Each row after a hit-and-run walk, whose distribution tends to the uniform one."""
        for _ in range(12 * positions.shape[1]):
            directions, least, most = self._lines(positions, rng)
            positions = positions + rng.integers(least, most + 1)[:, None] * directions
        return positions

    def _lines(self, positions: Positions, rng: np.random.Generator) -> tuple[Positions, ...]:
        """A direction for each row, and the least and the most steps that it allows."""
        within, n = self._polytope, len(positions)
        drawn = np.stack([kind[rng.integers(len(kind), size=n)] for kind in self._kinds])
        directions = drawn[rng.integers(len(drawn), size=n), np.arange(n)]
        at = np.hstack([positions, positions @ within.matrix.T])
        rates = np.hstack([directions, directions @ within.matrix.T])
        below = np.r_[0 * within.tops, within.low] - at - _ROUNDING
        above = np.r_[within.tops, within.high] - at + _ROUNDING
        moving = abs(rates) > _ROUNDING
        rates[~moving] = 1
        ends = np.stack([below.clip(max=0), above.clip(min=0)]) / rates
        limit = within.tops.max()
        least = np.ceil(ends.min(axis=0).max(axis=1, where=moving, initial=-limit))
        most = np.floor(ends.max(axis=0).min(axis=1, where=moving, initial=limit))
        return directions, least.astype(np.intp), most.astype(np.intp)

    def wander(
        self,
        positions: Positions,
        violation: Callable[[Positions], Floats],
        rng: np.random.Generator,
    ) -> Positions:
        """Feasible rows after a random walk that rejects any step with a positive `violation`."""
        for _ in range(12 * positions.shape[1]):
            tried = self.hop(positions, rng)
            positions = np.where(violation(tried)[:, None] > 0, positions, tried)
        return positions

    def repair(
        self,
        positions: Positions,
        violation: Callable[[Positions], Floats],
        sweeps: int,
        rng: np.random.Generator,
    ) -> Positions:
        """Walk the rows downhill in `violation`, and return those that reach zero.

        A step may also keep the violation as it is, which crosses plateaus.
        """
        positions, amounts = positions.copy(), violation(positions)
        for _ in range(sweeps):
            (rows,) = amounts.nonzero()
            if len(rows) <= len(positions) // 20:
                break
            tried = self.hop(positions[rows], rng)
            found = violation(tried)
            better = found <= amounts[rows]
            positions[rows[better]], amounts[rows[better]] = tried[better], found[better]
        return positions[amounts == 0]


def valley_steps(good: Positions, rng: np.random.Generator) -> Positions:
    """Differences between `n x d` good points, and transfers from one axis to another.

    Where axes can substitute for each other, good points lie along a valley. These steps follow it,
    whereas moves of a single axis leave it.
    """
    first, second = good[rng.integers(len(good), size=(2, _VALLEY_STEPS))]
    givers, takers = np.eye(d := good.shape[1])[rng.integers(d, size=(2, _VALLEY_STEPS))]
    amounts = np.rint(6 ** rng.random((_VALLEY_STEPS, 1)))
    return np.concatenate([first - second, (takers - givers) * amounts]).astype(np.intp)


def _free_hop(positions: Positions, sizes: Positions, rng: np.random.Generator) -> Positions:
    n, d = positions.shape
    moving = rng.random((n, d)).argsort(axis=1) < rng.integers(1, 4, (n, 1))
    steps = np.rint(np.maximum(sizes / 2, 1) ** (rng.random((n, 1)) * rng.random((n, d))))
    moved = positions + moving * rng.choice([-1, 1], (n, d)) * steps.astype(np.intp)
    return moved.clip(0, sizes - 1)


def _circuits(equalities: Floats, tops: Positions, rng: np.random.Generator) -> Positions:
    """Whole-number directions that keep `k x d` equalities, each with as few axes as it can.

    For several random bases of columns, each other axis moves by one and the basis compensates.
    """
    from scipy.linalg import qr

    d, movable = len(tops), tops > 0
    equalities = equalities * movable
    found = list(np.eye(d)[movable & ~equalities.any(axis=0)])
    bound = np.flatnonzero(equalities.any(axis=0))
    rank = np.linalg.matrix_rank(equalities) if len(bound) else 0
    for _ in range(min(2 * len(bound), _MOST_BASES)):
        columns = equalities[:, bound] / np.linalg.norm(equalities[:, bound], axis=0)
        order = bound[qr(columns * rng.uniform(0.1, 1, len(bound)), mode="r", pivoting=True)[1]]
        basis, rest = order[:rank], order[rank:]
        directions = np.eye(d)[rest]
        directions[:, basis] = -np.linalg.lstsq(equalities[:, basis], equalities[:, rest])[0].T
        found += [_made_whole(each, int(tops.max())) for each in directions]
    whole = _with_shortcuts(np.rint(np.reshape(found, (-1, d))), rng)
    whole = whole[(abs(whole @ equalities.T) < _ROUNDING).all(axis=1)]
    # With uneven coefficients these directions can be too long to reach every point, so add short
    # ones.
    short = whole[(abs(whole) <= np.maximum(tops // 4, 3)).all(axis=1)][:, bound]
    if (np.linalg.matrix_rank(short) if short.size else 0) < len(bound) - rank:
        whole = np.concatenate([whole, short_directions(equalities, rng)])
    kept = (abs(whole @ equalities.T) < _ROUNDING).all(axis=1) & (abs(whole) <= tops).all(axis=1)
    return (whole[kept] if kept.any() else np.zeros((1, d))).astype(np.intp)


def _with_shortcuts(directions: Floats, rng: np.random.Generator) -> Floats:
    """The directions, plus any sum or difference of two that is shorter once in lowest terms.

    Under 2a + 3b + 5c = 30, a step of (1, 1, −1) reaches points that no step of two axes does.
    """
    known = np.unique(directions[abs(directions).max(axis=1) < 2**31], axis=0).astype(np.intp)
    first, second = known[rng.integers(max(len(known), 1), size=(2, 4000 * (len(known) > 1)))]
    sums = first + rng.choice([-1, 1], (len(first), 1)) * second
    sums //= np.gcd.reduce(sums, axis=1).clip(min=1)[:, None]
    lengths = abs(np.stack([sums, first, second])).sum(axis=2)
    shorter = sums[(lengths[0] > 0) & (lengths[0] < lengths[1:].min(axis=0))]
    return 1.0 * np.unique(np.concatenate([known, shorter]), axis=0)


def _made_whole(direction: Floats, most: int) -> Floats:
    parts = (Fraction(each).limit_denominator(most) for each in direction[abs(direction) > 1e-9])
    return direction * math.lcm(*(each.denominator for each in parts))


def _trades(inequalities: Floats, rng: np.random.Generator) -> Positions:
    """Directions that trade one axis for another and leave a shared inequality about as tight."""
    d, found = inequalities.shape[1], [np.zeros((0, inequalities.shape[1]), dtype=np.intp)]
    eye = np.eye(d, dtype=np.intp)
    for row in inequalities:
        (axes,) = row.nonzero()
        count = min(4 * len(axes) ** 2, max(100, 4000 // len(inequalities))) * (len(axes) > 1)
        count = min(count, max(2, _TRADE_NUMBERS // inequalities.size))
        first, second = axes[rng.integers(max(len(axes), 1), size=(2, count))]
        # Round at random, so that some trades loosen the inequality a little and some tighten it.
        ratios = np.floor(row[first] / row[second] + rng.random(count)).astype(np.intp)
        found.append((eye[first] - ratios[:, None] * eye[second])[first != second])
    return np.unique(np.concatenate(found), axis=0)
