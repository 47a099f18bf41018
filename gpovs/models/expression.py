"""An objective that is an expression, as tensors with gradients in the point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gpovs.goals.formula import Floats
from gpovs.goals.goal import Goal
from gpovs.goals.reader import Reader
from gpovs.spaces.space import Coordinates, Record, Space


def with_gradients(function: Callable[[Coordinates], Floats], X: Tensor, space: Space) -> Tensor:
    """A numpy function of `n x d` points, at `batch x d`. Its slopes are central differences."""

    def evaluate(points: Tensor) -> Tensor:
        values = torch.tensor(function(points.reshape(-1, X.shape[-1]).numpy()))
        return values.unflatten(-1, X.shape[:-1])

    values, shift = evaluate(X.detach()), X - X.detach()
    sloped = torch.is_grad_enabled() and X.requires_grad
    for place, axis in enumerate(space.axes if sloped else ()):
        if axis.ordered:
            step = X.new_zeros(X.shape[-1])
            step[place] = size = 1e-6 * (np.ptp(axis.coordinates) or 1.0)
            rise = evaluate(X.detach() + step) - evaluate(X.detach() - step)
            values = values + shift[..., place] * rise.nan_to_num(0.0, 0.0, 0.0) / (2 * size)
    return values


@dataclass(frozen=True)
class Expression:
    """θ(x) = known(x) + Σⱼ wⱼ(x)·μⱼ(x), over the simulated numbers μⱼ that it adds up."""

    reader: Reader

    def known(self, X: Tensor) -> Tensor:
        """From `batch x n x d` points to `batch x n`; 0 where it is undefined."""
        return with_gradients(self.reader.trend, X, self.reader.goal.space).nan_to_num(0, 0, 0)

    def weights(self, X: Tensor) -> Tensor:
        """From `batch x n x d` points to `batch x parts x n`."""
        return with_gradients(self.reader.weights, X, self.reader.goal.space).movedim(0, -2)

    def to_record(self) -> Record:
        text = self.reader.formula.text if self.reader.goal.formula else f"`{self.reader.output}`"
        record: Record = {"text": text, "outputs": dict(used := self.reader.used)}
        if self.reader.goal.ratios:
            # Which parts a ratio has depends on these.
            stated = self.reader.goal.dependence.to_record()
            record["depends_on"] = {name: each for name, each in stated.items() if name in used}
        if named := {name for each in self.reader.goal.written for name in each.picked_by_label}:
            record["labels"] = {name: list(self.reader.labels[name]) for name in sorted(named)}
        return record

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Expression:
        outputs: Record = {name: [0.0] * n if n else 0.0 for name, n in record["outputs"].items()}
        outputs |= {k: dict.fromkeys(each, 0.0) for k, each in record.get("labels", {}).items()}
        goal = Goal(space, objective=record["text"], depends_on=record.get("depends_on"))
        return cls(goal.reader(outputs))
