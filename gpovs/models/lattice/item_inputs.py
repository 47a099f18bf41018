"""The inputs of each item of a list: those stated, and those added after a score test."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpovs.goals.dependence import Inputs
from gpovs.models.expression import with_gradients
from gpovs.spaces.space import Record, Space


@dataclass(frozen=True, eq=False)
class ItemInputs:
    """Each of L outputs reads K columns of an *extended* point.

    An extended point holds the d coordinates, then the k stated inputs of each of the list's N
    items, and then a 0, which pads outputs that have fewer inputs. A search may set the k·N inputs
    directly, so the model accepts an extended point wherever it accepts a point.

    Attributes:
        stated: The inputs that each item follows.
        lags: How many items before its own an output follows too.
        extras: For each output, any other columns that it follows.
    """

    stated: Inputs
    lags: int = 0
    extras: tuple[tuple[int, ...], ...] = ()

    @property
    def space(self) -> Space:
        return self.stated.formulas[0].space

    @cached_property
    def own(self) -> Tensor:
        """The columns of each item's stated inputs, `N x k`."""
        shape = self.stated.unordered.shape
        return len(self.space.names) + torch.arange(math.prod(shape)).reshape(shape)

    def at_lag(self, lag: int) -> Tensor:
        """The input columns of the item `lag` places before each output's, `L x k`; −1 if none."""
        items = torch.tensor(self.stated.items) - lag
        inside = (items >= 0) & (items < len(self.own))
        return self.own[items * inside].where(inside[:, None], -1)

    @cached_property
    def columns(self) -> Tensor:
        """`L x K`: an output's own inputs, then the earlier items', any scenario and extras."""
        most = max(map(len, self.extras), default=0)
        extras = [[*each, *[-1] * (most - len(each))] for each in self.extras]
        lagged = [self.at_lag(lag) for lag in range(self.lags + 1)]
        scenario = torch.arange(len(self.space.decisions.names), len(self.space.names))
        rest = scenario.expand(len(lagged[0]), -1), *([torch.tensor(extras)] if most else [])
        return torch.cat([*lagged, *rest], dim=1)

    @cached_property
    def borrowed(self) -> Tensor:
        """1 for each of the K inputs that belongs to an earlier item, and otherwise 0."""
        places, k = torch.arange(self.columns.shape[1]), self.own.shape[1]
        return ((k <= places) & (places < k * (self.lags + 1))).double()

    @cached_property
    def ordered(self) -> Tensor:
        """Which inputs are numbers and not labels, `L x K`."""
        labels = [not axis.ordered for axis in self.space.axes], self.stated.unordered.ravel(), [0]
        return torch.from_numpy(np.concatenate(labels) == 0)[self.columns]

    @cached_property
    def has_labels(self) -> bool:
        return not self.ordered.all()

    @cached_property
    def ends(self) -> Tensor:
        """The lowest and the highest corner of the lattice's box, `2 x d`."""
        return torch.from_numpy(self.space.box_corners())

    @cached_property
    def spans(self) -> Tensor:
        """About how far each input can vary, `L x K`: the sum of what each axis alone does."""
        low, high = self.ends
        moved = self.extended(torch.cat([low[None], low + (high - low).diag()]))
        return (moved[1:] - moved[0]).abs().sum(dim=0)[self.columns]

    def extended(self, X: Tensor) -> Tensor:
        """The extended form of `... x d` points. Points that are already extended are unchanged."""
        if X.shape[-1] > len(self.space.names):
            return X
        stated = with_gradients(self.stated.values, X, self.space).flatten(0, 1).movedim(0, -1)
        return torch.cat([X, stated, torch.zeros_like(X[..., :1])], dim=-1)

    def __call__(self, X: Tensor) -> Tensor:
        """From `n x d` points to `L x n x K`, or from `... x 1 x n x d` to `... x L x n x K`."""
        return self.extended(X if X.ndim == 2 else X[..., 0, :, :]).mT[..., self.columns, :].mT

    def name_of(self, column: int) -> str:
        names = self.space.names
        if column < len(names):
            return names[column]
        return self.stated.name_of(*divmod(column - len(names), self.own.shape[1]))

    def to_record(self) -> Record:
        return {"stated": self.stated.to_record(), "lags": self.lags, "extras": self.extras}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> ItemInputs:
        stated = Inputs.from_record(record["stated"], space)
        return cls(stated, record["lags"], tuple(map(tuple, record["extras"])))
