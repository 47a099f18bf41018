"""The record of a study: which replications were planned, and what they gave."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpovs.goals.outputs import Outputs, itemized
from gpovs.numerics.magnitudes import in_range
from gpovs.observations import Replications
from gpovs.policies.situation import Proposal
from gpovs.spaces.space import Space, copied
from gpovs.study.job import Job, point_name
from gpovs.study.record.earlier_spaces import Former
from gpovs.study.record.events import Planned


class _Point(NamedTuple):
    coordinates: tuple[float, ...]
    x: Any
    name: str


def take_turns(counts: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each replication's row, and its number within that row, in round-robin order.

    If the budget ends part of the way through, every row then loses about equally.
    """
    counts = counts.astype(np.intp)
    turns = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    order = turns.argsort(kind="stable")
    return np.arange(len(counts)).repeat(counts)[order], turns[order]


class Ledger:
    """Jobs and results, in columns, so that a million cheap replications stay small.

    Values are in the user's units and sign.

    Attributes:
        aside: By job, the results that the present space or goal cannot take. They are in the
            `history`, and are not among those `told`.
    """

    def __init__(self, space: Space, seed: str, former: Former | None = None) -> None:
        self._space, self._seed, self.former = space, seed, former or Former({}, {}, set())
        self.aside: dict[int, tuple[float, Outputs]] = {}
        # The order of the results when some were set aside.
        self._order: Sequence[int] = ()
        self._points: list[_Point] = []
        self._numbers: dict[tuple[float, ...], int] = {}
        # By point.
        self._planned_at, self._told_at = list[int](), list[int]()
        # By job. A stream is n for a point's own replication n, and −1 − n for shared stream n.
        self.point_of, self._stream_of = array("q"), array("q")
        self._named: dict[int, Mapping[str, Any]] = {}
        # For each shared stream, the points that have had a job on it.
        self.shared: dict[int, tuple[tuple[float, ...], ...]] = {}
        # For each shared stream that was first planned as one of a consecutive range, that range.
        self._blocks: dict[int, range] = {}
        # In the order told.
        self._told, self._values = array("q"), array("d")
        self.told = 0
        # The jobs without a result, as an ordered set.
        self.open: dict[int, None] = {}
        # Whether every result is 0 or 1, and whether any has differed from the first at its point.
        self.binary, self.varied = True, False
        # By point, the numbers in its first result. Points are added only until a result varies.
        self.firsts: dict[int, tuple[float, ...]] = {}

    @property
    def planned(self) -> int:
        return len(self.point_of)

    @property
    def distinct(self) -> int:
        """The number of points with a job."""
        return len(self._points)

    def planned_at(self, point: Sequence[float]) -> int:
        """How many jobs there have been at these coordinates."""
        return self._planned_at[number] if (number := self.number(point)) >= 0 else 0

    def has_result(self, point: int) -> bool:
        return self._told_at[point] > 0

    def is_outside(self, point: int) -> bool:
        """Whether it belongs only to an earlier space."""
        return self._points[point].coordinates in self.former.outside

    def has_told(self, job_id: int) -> bool:
        return job_id in self.aside or job_id in self._told

    @property
    def told_jobs(self) -> Sequence[int]:
        """In the order told."""
        return self._told

    @staticmethod
    def expand(proposal: Proposal) -> list[Planned]:
        """A proposal's replications, one by one."""
        counts = proposal.counts.numpy()
        (wanted,) = counts.nonzero()
        points = proposal.X.numpy()[wanted].tolist()
        if proposal.streams is None and counts.sum() == len(points):
            return [(point, None) for point in points]
        rows, turns = take_turns(counts[wanted])
        if proposal.streams is None:
            return [(points[row], None) for row in rows.tolist()]
        firsts = proposal.streams.numpy()[wanted][rows].astype(np.intp)
        jobs = zip(rows.tolist(), firsts.tolist(), turns.tolist(), strict=True)
        return [(points[row], first + turn if first >= 0 else None) for row, first, turn in jobs]

    def add(self, planned: Iterable[Planned]) -> range:
        """Open a job for each, and return their numbers."""
        first, new = self.planned, defaultdict[int, list[int]](list)
        users = defaultdict[int, list[tuple[float, ...]]](list)
        for coordinates, shared in planned:
            number = self._made(tuple(coordinates))
            self.point_of.append(number)
            self._stream_of.append(self._planned_at[number] if shared is None else -1 - shared)
            self._planned_at[number] += 1
            if shared is not None:
                if shared not in self.shared and shared not in users:
                    new[number].append(shared)
                users[shared].append(self._points[number].coordinates)
        for shared, points in users.items():
            self.shared[shared] = (*self.shared.get(shared, ()), *points)
        for streams in new.values():
            if (block := range(streams[0], streams[-1] + 1))[1:] and list(block) == streams:
                self._blocks |= dict.fromkeys(streams, block)
        jobs = range(first, self.planned)
        self.open.update(dict.fromkeys(jobs))
        return jobs

    def shared_stream(self, job_id: int) -> int | None:
        return -1 - stream if (stream := self._stream_of[job_id]) < 0 else None

    def block(self, job_id: int) -> range | None:
        """The shared streams that one vectorized call covers with this job's, at every point."""
        stream = self.shared_stream(job_id)
        return None if stream is None else self._blocks.get(stream, range(stream, stream + 1))

    def job(self, job_id: int, shared: int | None = None) -> Job:
        """The job with this number, at the start of its stream or of a `shared` one."""
        point = self._points[self.point_of[job_id]]
        stream = self._stream_of[job_id] if shared is None else -1 - shared
        name = f"{point.name} {stream}" if stream >= 0 else f"shared {-1 - stream}"
        return Job(job_id, copied(point.x), f"{self._seed} {name}")

    def record(self, job_id: int, value: float, named: Outputs) -> None:
        if named is not None:
            self._named[job_id] = named
        self._values.append(value)
        self._told.append(job_id)
        self.told += 1
        self._told_at[self.point_of[job_id]] += 1
        del self.open[job_id]
        self.binary = self.binary and value in (0, 1)
        if not self.varied:
            flat = itemized(named, list(named)) if named else {}
            others = (float(y) for y in flat.values() if isinstance(y, Real))
            numbers = (value, *filter(math.isfinite, others))
            self.varied = self.firsts.setdefault(self.point_of[job_id], numbers) != numbers

    def rewrite(self, rows: Mapping[int, tuple[float, Outputs]]) -> None:
        """Hold only these results, by job and in this order."""
        self._told, self._values = array("q"), array("d")
        self.told, self._told_at = 0, [0] * len(self._told_at)
        self.binary, self.varied, self.firsts, self._named = True, False, {}, {}
        self.open |= dict.fromkeys(rows)
        for job, row in rows.items():
            self.record(job, *row)
        for job in self.aside:
            self._told_at[self.point_of[job]] += 1

    def rows(self) -> dict[int, tuple[float, Outputs]]:
        """The results by job, in the order told."""
        pairs = zip(self._told, self._values, strict=True)
        return {job: (value, self._named.get(job)) for job, value in pairs}

    def remove(self, jobs: Collection[int], *, keeping: bool) -> None:
        """Take some results out of those told. If `keeping`, they are set `aside`."""
        rows = self.rows()
        if keeping:
            self._order = self._order or list(rows)
        taken = {job: rows.pop(job) for job in jobs if job in rows}
        others = {job: self.aside[job] for job in self.aside.keys() - jobs}
        self.aside = self.aside | taken if keeping else others
        self.rewrite(rows)

    def results(
        self, stop: int | None = None, *, exact: bool = False
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The points' numbers and the values of the first `stop` results, in the order told.

        Unless `exact`, extreme values are clipped by `in_range`.
        """
        jobs, values = np.array(self._told[:stop], dtype=np.intp), np.array(self._values[:stop])
        return np.array(self.point_of)[jobs], values if exact else in_range(values)

    def series(self, X: Tensor, of: NDArray[np.float64] | None = None) -> list[NDArray[np.float64]]:
        """The values at each of `k x d` points, in the order of their jobs.

        They are the objective's, or those `of` a `... x n` array in the order told.
        """
        points, values = self.results()
        values = values if of is None else of
        order = np.lexsort((np.array(self._told), points))
        numbers = np.array([self.number(row) for row in X.tolist()])
        ends, values = points[order].searchsorted([numbers, numbers + 1]), values[..., order]
        return [values[..., start:stop] for start, stop in ends.T.tolist()]

    def pending(self) -> Tensor:
        """The points of the jobs without a result, `p x d`."""
        return self.coordinates([self.point_of[job] for job in self.open])

    def observations(self, start: int = 0, stop: int | None = None) -> Replications:
        """A slice of the results in the order told, a row each."""
        jobs: Sequence[int] = self._told[start:stop]
        values = torch.from_numpy(in_range(np.array(self._values[start:stop])))
        X = self.coordinates([self.point_of[job] for job in jobs])
        ones, zeros = torch.from_numpy(np.ones(len(jobs))), torch.from_numpy(np.zeros(len(jobs)))
        outputs = list(map(self._named.get, jobs))
        return Replications(X, ones, values, zeros, self.streams_of(jobs), outputs)

    def streams_of(self, jobs: Iterable[int]) -> Tensor:
        """Each job's shared stream, or −1 if it has its own."""
        return torch.from_numpy(np.maximum(-1.0 - np.array([self._stream_of[j] for j in jobs]), -1))

    def tallies(self, points: Iterable[Sequence[float]]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The number and the plain average of the results at each of some points."""
        (numbers, values), size = self.results(), len(self._points) + 1
        counts, sums = (np.bincount(numbers, weights, size) for weights in (None, values))
        rows = [self.number(point) for point in points]
        return counts[rows], sums[rows] / np.where(counts[rows], counts[rows], np.nan)

    def history(self, label: str, lists: Collection[str] = ()) -> pd.DataFrame:
        """A row a result in the order told, indexed by job: the decision, then the outputs.

        The objective's column has this `label`, and each item of the `lists` has its own.
        """
        jobs, values, named = np.array(self._told, dtype=np.int64), self._values, self._named
        if self.aside:
            held = self.rows() | self.aside
            jobs = np.array([job for job in dict.fromkeys([*self._order, *held]) if job in held])
            values, named = (
                array("d", (held[j][0] for j in jobs)),
                {j: held[j][1] or {} for j in held},
            )
        points = pd.DataFrame([self._space.fields(point.x) for point in self._points])
        decisions = points.reindex(columns=self._space.columns).iloc[np.array(self.point_of)[jobs]]
        rows = [itemized(named.get(job, {}), lists) for job in jobs] if named else {}
        outputs = pd.DataFrame(rows)
        columns = [label, *outputs.columns.drop(label, errors="ignore")]
        outputs = outputs.assign(**{label: np.array(values)})[columns]
        outputs = outputs.rename(columns={name: f"{name}_output" for name in decisions})
        index = pd.Index(jobs, name="job")
        return pd.concat([decisions.set_axis(index), outputs.set_axis(index)], axis=1)

    @property
    def first_outputs(self) -> Outputs:
        """The outputs of the first result that had named ones."""
        return next(iter(self._named.values()), None)

    def number(self, point: Sequence[float]) -> int:
        """The number of the point with these coordinates, or −1 if it has had no job."""
        return self._numbers.get(tuple(point), -1)

    def _made(self, coordinates: tuple[float, ...]) -> int:
        if coordinates not in self._numbers:
            names, outside, _ = self.former
            x = outside[coordinates] if coordinates in outside else self._space.decode(coordinates)
            name = names.get(coordinates) or point_name(coordinates)
            self._points.append(_Point(coordinates, x, name))
            self._numbers[coordinates] = len(self._points) - 1
            self._planned_at.append(0)
            self._told_at.append(0)
        return self._numbers[coordinates]

    def coordinates(self, numbers: list[int]) -> Tensor:
        """The `n x d` coordinates of the points with these numbers."""
        rows = [self._points[number].coordinates for number in numbers]
        return torch.from_numpy(np.array(rows).reshape(len(rows), len(self._space.names)))
