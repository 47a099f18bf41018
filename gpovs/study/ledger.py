"""The record of a study: which replications were planned, and what they gave."""

from __future__ import annotations

import copy
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpovs.observations import Observations
from gpovs.policies.policy import Proposal
from gpovs.spaces.space import Space
from gpovs.study.job import Job, point_key, replication_stream


@dataclass(slots=True)
class _Point:
    coordinates: tuple[float, ...]
    x: Any
    key: int
    planned: int = 0


class Ledger:
    """Jobs and results, in columns, so that a million cheap replications stay small.

    Values are in the user's units and sign.
    """

    def __init__(self, space: Space, seed: int) -> None:
        self._space, self._seed = space, seed
        self._points: list[_Point] = []
        self._point_numbers: dict[tuple[float, ...], int] = {}
        # By job.
        self._point_of, self._replicate_of = array("q"), array("q")
        self._named: dict[int, dict[str, Any]] = {}
        # In the order told.
        self._told, self._values = array("q"), array("d")
        # The jobs without a result, as an ordered set.
        self.open: dict[int, None] = {}

    def __len__(self) -> int:
        """The number of results."""
        return len(self._told)

    @property
    def planned(self) -> int:
        return len(self._point_of)

    def plan(self, proposal: Proposal) -> range:
        """Make jobs of a proposal. Points take turns, so that a cut in the budget is shared."""
        wanted = proposal.counts > 0
        counts = proposal.counts[wanted].long().numpy()
        numbers = np.array([self._number(tuple(row)) for row in proposal.X[wanted].tolist()])
        turns = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        first = self.planned
        for number in numbers.repeat(counts)[turns.argsort(kind="stable")].tolist():
            point = self._points[number]
            self._point_of.append(number)
            self._replicate_of.append(point.planned)
            point.planned += 1
        jobs = range(first, self.planned)
        self.open.update(dict.fromkeys(jobs))
        return jobs

    def job(self, job_id: int) -> Job:
        """The job with this number, at the start of its stream."""
        point = self._points[self._point_of[job_id]]
        stream = replication_stream(self._seed, point.key, self._replicate_of[job_id])
        return Job(job_id, copy.copy(point.x) if type(point.x) is dict else point.x, stream)

    def record(self, job_id: int, value: float, named: dict[str, Any] | None) -> None:
        if named is not None:
            self._named[job_id] = named
        self._values.append(value)
        self._told.append(job_id)
        del self.open[job_id]

    def pending(self) -> Tensor:
        """The points of the jobs without a result, `p x d`."""
        return self._coordinates(list(self.open))

    def observations(self, start: int = 0, stop: int | None = None) -> Observations:
        """A slice of the results in the order told, a row each."""
        jobs = self._told[start:stop]
        values = torch.from_numpy(np.array(self._values[start : start + len(jobs)]))
        return Observations.of(self._coordinates(jobs), values)

    def history(self, output: str | None) -> pd.DataFrame:
        """A row a result in the order told, indexed by job: the decision, then the outputs."""
        jobs = np.array(self._told, dtype=np.int64)
        points = pd.DataFrame([self._space.fields(point.x) for point in self._points])
        decisions = points.reindex(columns=self._space.names).iloc[np.array(self._point_of)[jobs]]
        outputs = pd.DataFrame([self._named.get(job, {}) for job in jobs] if self._named else {})
        outputs[self.objective_name(output)] = np.array(self._values[: len(jobs)])
        outputs = outputs.rename(columns={name: f"{name}_output" for name in decisions})
        index = pd.Index(jobs, name="job")
        return pd.concat([decisions.set_axis(index), outputs.set_axis(index)], axis=1)

    def objective_name(self, output: str | None) -> str:
        first = next(iter(self._named.values()), {"value": None})
        return output or next(iter(first))

    def _number(self, coordinates: tuple[float, ...]) -> int:
        if coordinates not in self._point_numbers:
            self._points.append(
                _Point(coordinates, self._space.decode(coordinates), point_key(coordinates))
            )
            self._point_numbers[coordinates] = len(self._points) - 1
        return self._point_numbers[coordinates]

    def _coordinates(self, jobs: Any) -> Tensor:
        rows = [self._points[self._point_of[job]].coordinates for job in jobs]
        return torch.from_numpy(np.array(rows).reshape(len(rows), len(self._space.names)))
