"""What the beliefs over a fixed list of k alternatives share."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.belief import Belief
from gpovs.observations import Observations
from gpovs.spaces.space import Space


class FiniteBelief(Belief):
    """A belief with one entry for each of k alternatives, and one row of `observations` for each.

    Alternative i is the point `[i]`, or row i of `space.points()` if there is a space.
    """

    # BoTorch's `fantasize` looks for one.
    likelihood = None

    def __init__(self, size: int, space: Space | None) -> None:
        super().__init__()
        numbers = torch.arange(size, dtype=torch.float64)[:, None]
        self.points = numbers if space is None else space.points()
        if len(self.points) != size:
            raise InputError(
                f"The prior has {size} entries, but the space has {len(self.points)} points. "
                f"Give one for each row of space.points(), in that order."
            )
        self._numbered = torch.equal(self.points, numbers)
        self.observations = Observations.none(self.points)

    def check_space(self, space: Space) -> None:
        if not torch.equal(space.points(), self.points):
            raise InputError(
                f"This {type(self).__name__} describes {len(self.points)} alternatives that are "
                f"not the study's. Give it one entry for each, and for a Lattice, space=space."
            )

    def index_of(self, X: Tensor) -> Tensor:
        """Which alternative each of `batch x q x d` points is: `batch x q`."""
        if self._numbered:
            index = X[..., 0].long()
            known = (index == X[..., 0]) & (index >= 0) & (index < len(self.points))
        else:
            rows = X.reshape(-1, X.shape[-1]).tolist()
            found = [self._indices.get(tuple(row), -1) for row in rows]
            index = torch.tensor(found, dtype=torch.long).reshape(X.shape[:-1])
            known = index >= 0
        if not known.all():
            raise InputError(
                f"{X[~known][0].tolist()} is not one of this model's {len(self.points)} "
                f"alternatives. Use rows of model.points."
            )
        return index

    def _including(self, new: Observations) -> Observations:
        """This belief's observations with `new` pooled in."""
        both = self.observations.joined(new)
        return both.grouped(self.points, self.index_of(both.X))

    def _replace(self, **changes: Any) -> Self:
        clone = copy.copy(self)
        clone.__dict__.update(changes)
        return clone

    @cached_property
    def _indices(self) -> dict[tuple[float, ...], int]:
        return {tuple(row): i for i, row in enumerate(self.points.tolist())}


def take(values: Tensor, index: Tensor) -> Tensor:
    """Entries of `batch x k` values at a `batch x q` index, broadcasting the batches."""
    if index.ndim == 1:
        return values[..., index]
    batch = torch.broadcast_shapes(values.shape[:-1], index.shape[:-1])
    return values.expand(*batch, -1).gather(-1, index.expand(*batch, -1))


def per_alternative(name: str, values: Tensor, size: int) -> Tensor:
    """One number or `batch x k` of them, as `batch x k`."""
    if values.ndim and values.shape[-1] != size:
        raise InputError(
            f"{name} has {values.shape[-1]} entries for {size} alternatives. "
            f"Give one number, or one for each."
        )
    return values if values.ndim else values.expand(size)
