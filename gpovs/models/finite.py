"""What the beliefs over a fixed list of k alternatives share."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from gpovs.errors import InputError, check_count
from gpovs.models.belief import Belief
from gpovs.observations import Observations, as_float64
from gpovs.spaces.sizes import check_alternatives
from gpovs.spaces.space import Space


class FiniteBelief(Belief):
    """A belief with one entry for each of k alternatives, and one row of `observations` for each.

    Alternative i is the point `[i]`, or row i of `space.points()` if there is a space. Leading
    batch dimensions hold separate problems.
    """

    # BoTorch's `fantasize` looks for one.
    likelihood = None
    # The tensors that may have batch dimensions, each with its number of other dimensions.
    parts: ClassVar[dict[str, int]]

    def __init__(self, points: Tensor) -> None:
        super().__init__()
        self.points = points
        self._indices = _indices_of(self.points)
        self.observations = Observations.none(self.points)

    @abstractmethod
    def moments(self) -> tuple[Tensor, Tensor]:
        """Every alternative's posterior mean and variance: both `batch x k`."""

    @abstractmethod
    def noises(self) -> Tensor:
        """Every alternative's variance of one replication: `batch x k`."""

    @abstractmethod
    def draw(self, runs: int, rng: np.random.Generator) -> Tensor:
        """Draws of θ from the belief, `runs x k`."""

    def condition(self, observations: Observations) -> Self:
        return self._replace(observations=self._including(observations))

    def least_counts(self) -> Tensor:
        """The size of each alternative's pilot, which comes before the belief is used: `k`."""
        return self.points.new_zeros(len(self.points))

    def merits(self) -> Tensor:
        """The posterior means, `batch x k`, with −inf where there is not yet any."""
        return self.moments()[0]

    def merits_of(self, points: Tensor) -> Tensor:
        return self.merits()

    def points_in(self, space: Space) -> Tensor:
        return self.points

    def can_list(self, space: Space) -> bool:
        return True

    def remarks(self, choice: int) -> list[str]:
        if self.pilot_size:
            return [
                "The pilot is not complete: some alternatives have few replications, or none. Run "
                "more replications."
            ]
        return super().remarks(choice)

    @property
    def pilot_size(self) -> int:
        return round((self.least_counts() - self.observations.counts).clamp_min(0).sum().item())

    @property
    def batch_shape(self) -> torch.Size:
        shapes = (part.shape[: -self.parts[name]] for name, part in self._tensors().items())
        return torch.Size(np.broadcast_shapes(self.observations.batch_shape, *shapes))

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self.moments()
        index = self.index_of(X)
        return take(mean, index), take(variance, index)

    def noise_at(self, X: Tensor) -> Tensor:
        return take(self.noises(), self.index_of(X))

    def runs(self, chosen: Tensor) -> Self:
        """The beliefs of some problems out of a batch of one dimension."""
        parts = self._tensors().items()
        changes = {k: part[chosen] for k, part in parts if part.ndim > self.parts[k]}
        return self._replace(**changes, observations=self.observations.runs(chosen))

    def restricted(self, kept: Tensor) -> Self:
        seen = Observations(*(column[kept] for column in vars(self.observations).values()))
        parts = self._restricted_parts(kept)
        return self._replace(
            **parts, points=seen.X, _indices=_indices_of(seen.X), observations=seen
        )

    def _restricted_parts(self, kept: Tensor) -> dict[str, object]:
        parts = {name: part[kept] for name, part in self._tensors().items()}
        return {name: part[:, kept] if part.ndim == 2 else part for name, part in parts.items()}

    def check_space(self, space: Space) -> None:
        if not torch.equal(space.points(), self.points):
            raise InputError(
                f"This {type(self).__name__} describes {len(self.points)} alternatives that are "
                f"not the study's. Give it one entry for each, and for a Lattice, space=space."
            )

    def check_noise(self) -> None:
        """Raise an error if some uncertain alternative's noise is not yet known."""
        if (self.noises().isinf() & (self.moments()[1] > 0)).any():
            raise InputError(
                "A replication's variance is not known for every alternative. Give the model "
                "noise=, or condition it on a pilot."
            )

    def index_of(self, X: Tensor) -> Tensor:
        """Which alternative each of `batch x q x d` points is: `batch x q`."""
        rows = X.detach().numpy()
        if self._indices is None:
            index = rows[..., 0].astype(np.int64)
            known = (index == rows[..., 0]) & (index >= 0) & (index < len(self.points))
        else:
            listed = rows.reshape(-1, rows.shape[-1]).tolist()
            found = [self._indices.get(tuple(row), -1) for row in listed]
            index = np.array(found, dtype=np.int64).reshape(rows.shape[:-1])
            known = index >= 0
        if not known.all():
            raise InputError(
                f"{rows[~known][0].tolist()} is not one of this model's {len(self.points)} "
                f"alternatives. Use rows of model.points."
            )
        return torch.from_numpy(index)

    def _tensors(self) -> dict[str, Tensor]:
        return {name: part for name in self.parts if (part := getattr(self, name)) is not None}

    def _one_each(self, name: str, values: object) -> Tensor:
        return per_alternative(name, as_float64(name, values), len(self.points))

    def _including(self, new: Observations) -> Observations:
        """This belief's observations with `new` pooled in."""
        return self.observations.merged(self._by_alternative(new))

    def _by_alternative(self, new: Observations) -> Observations:
        return new if new.X is self.points else new.grouped(self.points, self.index_of(new.X))


def _indices_of(points: Tensor) -> dict[tuple[float, ...], int] | None:
    """Each point's row, unless the points are simply their rows' numbers."""
    rows = [tuple(row) for row in points.tolist()]
    numbered = all(row == (i,) for i, row in enumerate(rows))
    return None if numbered else {row: i for i, row in enumerate(rows)}


def take(values: Tensor, index: Tensor) -> Tensor:
    """Entries of `batch x k` values at a `batch x q` index, broadcasting the batches."""
    if index.ndim == 1:
        return values[..., index]
    batch = np.broadcast_shapes(values.shape[:-1], index.shape[:-1])
    return values.expand(*batch, -1).gather(-1, index.expand(*batch, -1))


def per_alternative(name: str, values: Tensor, size: int) -> Tensor:
    """One number or `batch x k` of them, as `batch x k`."""
    if values.ndim and values.shape[-1] != size:
        raise InputError(
            f"{name} has {values.shape[-1]} entries for {size} alternatives. "
            f"Give one number, or one for each."
        )
    return values if values.ndim else values.expand(size)


def points_of(alternatives: int | Space) -> Tensor:
    """Read a model's first argument, how many alternatives there are or their space: `k x d`."""
    if isinstance(alternatives, Space):
        check_alternatives(len(alternatives))
        return alternatives.points()
    count = check_alternatives(check_count("The number of alternatives", alternatives))
    return torch.arange(count).double()[:, None]
