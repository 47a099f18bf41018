"""Values for each replication whose mean is a ratio of means, by the delta method.

At a decision with means A and B and the ratio r = A/B, a replication (a, b) counts as

    y = r̂ + (a − r̂·b)/B̂,    so that    E[y] − r = (r̂ − r)·(1 − B/B̂).

The bias is a product of two errors, so rough estimates r̂ and B̂ suffice. What a busy day adds to
both a and b cancels within y, and y's variance is that of the ratio's estimate. Separate models of
A and B would lose both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import torch

from gpovs import constants
from gpovs.goals.formula import Floats
from gpovs.goals.reader import Reader
from gpovs.models.lattice.diagnostics import row_errors
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.item_gp import gp_of
from gpovs.models.snapshots import Restorable, Snapshot
from gpovs.numerics.magnitudes import in_range
from gpovs.observations import Observations, Replications

Teach = Callable[[LatticeGP, Observations], LatticeGP]


class Sides(NamedTuple):
    """A ratio's numerator `a` and denominator `b` in some replications, as `Ratio.sides`."""

    seen: Replications
    a: Floats
    b: Floats

    def along(self, ratios: Floats, per: Floats) -> Floats:
        """y, from r̂ and B̂ at each replication's point."""
        return ratios + (self.a - ratios * self.b) / per


@dataclass(frozen=True)
class _SampleMeans:
    """r̂ and B̂ from each point's own replications, so that y averages to the ratio of their totals.

    Where b has always been 0, r̂ is the median of the others' and B̂ is the `least`.

    Attributes:
        places: Of each of k points.
        counts: Their replications, `k`.
        a: Their total numerators, `items x k`.
        b: Likewise their denominators.
    """

    places: Mapping[tuple[float, ...], int]
    counts: Floats
    a: Floats
    b: Floats

    @classmethod
    def of(cls, sides: Sides) -> Self:
        return cls({}, np.zeros(0), sides.a[:, :0], sides.b[:, :0]).update(sides)

    def update(self, sides: Sides) -> Self:
        places = dict(self.places)
        rows = [places.setdefault(x, len(places)) for x in map(tuple, sides.seen.X.tolist())]

        def added(old: Floats, new: Floats) -> Floats:
            totals = np.zeros((*old.shape[:-1], len(places)))
            totals[..., : old.shape[-1]] = old
            np.add.at(totals.T, rows, new.T)
            return totals

        counts = added(self.counts, np.ones(len(rows)))
        return type(self)(places, counts, added(self.a, sides.a), added(self.b, sides.b))

    def snapshot(self) -> Snapshot:
        return vars(self) | {"places": np.array(list(self.places))}

    def restored(self, snapshot: Snapshot) -> Self:
        places = {tuple(point): row for row, point in enumerate(snapshot["places"].tolist())}
        return type(self)(places, snapshot["counts"], snapshot["a"], snapshot["b"])

    @property
    def least(self) -> Floats:
        """A small B̂, `items x 1`. One that is too large only slows r̂; one too small upsets it."""
        smallest = np.where(self.b > 0, self.b / self.counts, np.inf).min(axis=1)
        found = np.minimum(smallest, self.b.sum(axis=1) / self.counts.sum())
        return np.where(found > 0, found / 4, 1.0)[:, None]

    def at(self, X: torch.Tensor) -> tuple[Floats, Floats]:
        rows = [self.places[point] for point in map(tuple, X.tolist())]
        ratios, per = self.a / np.where(self.b > 0, self.b, np.nan), self.b / self.counts
        if not self.b.all():
            usual = torch.from_numpy(ratios).nanmedian(dim=1, keepdim=True).values.nan_to_num(0.0)
            ratios, per = np.where(per > 0, ratios, usual), np.where(per > 0, per, self.least)
        return ratios[:, rows], per[:, rows]


@dataclass(frozen=True)
class _FittedMeans(Restorable):
    """r̂ and B̂ from a GP each. Most of a lattice's points have one replication, and y would be a/b.

    The ratio's GP learns from y itself, at the estimate before it, or at first the overall ratio.
    """

    ratio: LatticeGP
    per: LatticeGP
    least: Floats

    @classmethod
    def prior(cls, sides: Sides, reader: Reader, name: str) -> Self:
        inputs, space = reader.dependence.of_outputs([name], reader.layout), reader.goal.space
        unbounded = (torch.full((len(y),), math.nan).double() for y in (sides.a, sides.b))
        shared = len(sides.b) < len(sides.a)
        ratio, per = map(gp_of, [space] * 2, unbounded, [inputs, None if shared else inputs])
        return cls(ratio, per, _SampleMeans.of(sides).least)

    @classmethod
    def of(cls, sides: Sides, reader: Reader, name: str, earlier: _Means | None) -> Self:
        a, b = (each.sum(axis=1, keepdims=True) for each in (sides.a, sides.b))
        guess = earlier.at(sides.seen.X)[0] if earlier else a / np.where(b > 0, b, np.inf)
        return cls.prior(sides, reader, name)._learning(sides, guess, LatticeGP.update)

    def update(self, sides: Sides) -> Self:
        """With no fit, which rough estimates do not need."""
        return self._learning(sides, self.at(sides.seen.X)[0], LatticeGP.condition)

    def _learning(self, sides: Sides, guess: Floats, teach: Teach) -> Self:
        seen = sides.seen
        found = replace(self, per=teach(self.per, seen.measuring(torch.tensor(sides.b))))
        values = sides.along(guess, found._per_at(seen.X))
        return replace(found, ratio=teach(self.ratio, seen.measuring(torch.tensor(values))))

    def _per_at(self, X: torch.Tensor) -> Floats:
        """A GP that forecasts b no better than its plain mean does would only add noise."""
        rows = self.per.likelihood.rows
        shares = rows.counts / rows.counts.sum()
        plain = (rows.means @ shares)[:, None]
        errors = torch.stack([row_errors(self.per, left_out=True), rows.means - plain])
        fitted, flat = (errors**2 @ shares)[..., None]
        return np.maximum(self.per.promise(X).where(fitted < flat, plain).numpy(), self.least)

    def at(self, X: torch.Tensor) -> tuple[Floats, Floats]:
        return self.ratio.promise(X).numpy(), self._per_at(X)


_Means = _SampleMeans | _FittedMeans


@dataclass(frozen=True)
class Tangents:
    """The estimates about which a goal's ratios are linearized. With no ratio, they change nothing.

    Attributes:
        count: The replications that they have seen.
        renewed_at: How many those were when they were last made from the start.
    """

    reader: Reader | None = None
    means: Mapping[str, _Means] = field(default_factory=dict)
    count: int = 0
    renewed_at: int = 0

    def renewed(self, reader: Reader | None, seen: Replications | None) -> Tangents:
        """From all the replications so far."""
        if not (reader and reader.goal.ratios and seen):
            return Tangents(reader)
        means: dict[str, _Means] = {
            name: _FittedMeans.of(sides, reader, name, self.means.get(name))
            if reader.goal.space.spatial
            else _SampleMeans.of(sides)
            for name, sides in sides_of(reader, seen).items()
        }
        return Tangents(reader, means, len(seen), len(seen))

    def snapshot(self) -> Snapshot:
        means = {name: each.snapshot() for name, each in self.means.items()}
        return {"means": means, "count": self.count, "renewed_at": self.renewed_at}

    @classmethod
    def restored(cls, snapshot: Snapshot, reader: Reader | None, some: Replications) -> Tangents:
        """`some` of the study's replications show the ratios' shapes."""
        means: dict[str, _Means] = {}
        if not (reader and snapshot["means"]):
            return cls(reader)
        for name, sides in sides_of(reader, some).items():
            spatial = reader.goal.space.spatial
            prior = _FittedMeans.prior(sides, reader, name) if spatial else _SampleMeans.of(sides)
            means[name] = prior.restored(snapshot["means"][name])
        return cls(reader, means, snapshot["count"], snapshot["renewed_at"])

    def are_due(self, more: int) -> bool:
        """Whether, with `more` replications, the earlier ones' values should be made again."""
        return self.count + more >= constants.RELINEARIZE * self.renewed_at

    def update(self, new: Replications) -> Tangents:
        if not (self.reader and self.means and new):
            return self
        means = {k: self.means[k].update(sides) for k, sides in sides_of(self.reader, new).items()}
        return replace(self, means=means, count=self.count + len(new))

    def applied(self, seen: Replications) -> Replications:
        """Replications that they have seen, with each ratio's y as an output, and the objective."""
        if not (self.reader and self.means and seen):
            return seen
        outputs = [dict(each or {}) for each in seen.outputs]
        for name, sides in sides_of(self.reader, seen).items():
            values = sides.along(*self.means[name].at(seen.X))
            for row, y in zip(outputs, values.T.tolist(), strict=True):
                row[name] = y if self.reader.layout[name] else y[0]
        objectives = torch.tensor(self.reader.objectives(seen.X.numpy(), outputs))
        return replace(seen, means=objectives, outputs=outputs)


def sides_of(reader: Reader, seen: Replications) -> dict[str, Sides]:
    X, columns, ratios = seen.X.numpy(), reader.columns(seen.outputs), reader.goal.ratios
    return {k: Sides(seen, *map(in_range, each.sides(X, columns))) for k, each in ratios.items()}


def about_sample_means(reader: Reader | None, seen: Replications) -> Replications:
    """With values of the objective that average, at each point, to that of its sample means."""
    if not (reader and reader.goal.ratios and seen):
        return seen
    means = {name: _SampleMeans.of(sides) for name, sides in sides_of(reader, seen).items()}
    return Tangents(reader, means).applied(seen)
