"""The sampling rules of robust selection. Each gives `batch x M x K` scores, and a memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gpovs.acquisition.finite import best_of_others, log_correlated_gradients
from gpovs.acquisition.robust.worst_case import log_regression_weights, naive_gradients, slopes
from gpovs.numerics.normal import log_loss
from gpovs.numerics.robust.minimum import worst_case
from gpovs.policies.memory import BLANK, Memory
from gpovs.policies.situation import Situation

Scored = tuple[Tensor, Memory]


@dataclass(frozen=True)
class RowValues(Memory):
    """The `values` last computed for each row, the `state` they came from, and any log weights."""

    state: Tensor
    values: Tensor
    weights: Tensor | None = None


@dataclass(frozen=True)
class Rows:
    """The belief about each of M alternatives under its K scenarios.

    Attributes:
        X: `M x K x d` points.
        mean: `batch x M x K`.
        covariance: `batch x M x K x K`.
        noise: `batch x M x K`.
        weights: `K` probabilities if an alternative is worth its average, not its worst case.
        priorities: `M` weights for MWKG, if the user gave them.
    """

    X: Tensor
    mean: Tensor
    covariance: Tensor
    noise: Tensor
    weights: Tensor | None
    priorities: Tensor | None = None

    @property
    def worst_pairs(self) -> Tensor:
        """Each alternative under the scenario with its worst mean, `M x d`. There is no batch."""
        return self.X[torch.arange(len(self.X)), self.mean.argmin(dim=-1)]

    def each(
        self, compute: Callable[..., Tensor], memory: RowValues | None
    ) -> tuple[Tensor, RowValues]:
        """`compute(mean, covariance, noise)` for every row, redone only for those that changed."""
        state = torch.cat([self.mean, self.covariance.diagonal(dim1=-2, dim2=-1), self.noise], -1)
        stale = (state != (memory.state if memory else torch.nan)).any(dim=-1)
        if memory and not stale.any():
            return memory.values, memory
        fresh = compute(self.mean[stale], self.covariance[stale], self.noise[stale])
        values = memory.values.clone() if memory else fresh.new_empty(*stale.shape, fresh.shape[-1])
        values[stale] = fresh
        return values, RowValues(state, values, memory.weights if memory else None)

    def linearized(self, memory: RowValues | None) -> tuple[Tensor, Tensor, Memory]:
        """Each alternative's expected worth, `batch x M`, and its gradient in the row's means.

        For the worst case that gradient is each scenario's chance of being the worst.
        """
        if self.weights is not None:
            return self.mean @ self.weights, self.weights.expand_as(self.mean), BLANK

        def compute(mean: Tensor, covariance: Tensor, noise: Tensor) -> Tensor:
            return torch.column_stack(worst_case(mean, covariance))

        both, memory = self.each(compute, memory)
        return both[..., 0], both[..., 1:], memory


def knowledge_gradient(rows: Rows, situation: Situation) -> Scored:
    """KG on the expected worths, each taken as linear in the replication's outcome.

    The expected worth is a martingale, and by Stein's lemma its slope is s = Σₗ wₗbₗ, with w its
    gradient. One scenario alone can seldom clear an alternative, so the score is s·f(−|Δ|/S),
    where S² sums s² over the row: the pair's share in the value of trying each scenario once.
    Every uncertain pair keeps a positive score, which falls as it is simulated.
    """
    worth, gradient, memory = rows.linearized(situation.recall(RowValues))
    slope = (slopes(rows.covariance, rows.noise) @ gradient[..., None])[..., 0].abs()
    together = torch.linalg.vector_norm(slope, dim=-1, keepdim=True)
    distance = ((worth - best_of_others(worth))[..., None] / together).nan_to_num(0.0)
    return slope.log() + torch.from_numpy(log_loss(distance.numpy())), memory


def naive(rows: Rows, situation: Situation) -> Scored:
    """NKG: the expected gain in the best worst mean. It can stop learning for good."""
    return naive_gradients(rows.mean, rows.covariance, rows.noise), BLANK


def maximum(rows: Rows, situation: Situation) -> tuple[Tensor, RowValues]:
    """MKG: the KG of finding an alternative's own worst scenario."""
    return rows.each(
        lambda mean, *rest: log_correlated_gradients(-mean, *rest), situation.recall(RowValues)
    )


def adaptively_weighted(rows: Rows, situation: Situation) -> Scored:
    """MAWKG: MKG, weighted by how much each alternative now matters to the best worst case."""
    scores, memory = maximum(rows, situation)
    weights = log_regression_weights(rows.mean, rows.covariance, situation.rng)
    return scores + weights[..., None], replace(memory, weights=weights)


def weighted(rows: Rows, situation: Situation) -> Scored:
    """MWKG: as MAWKG, but keeping the first weights, or the user's."""
    scores, memory = maximum(rows, situation)
    if rows.priorities is not None:
        return scores + rows.priorities.log()[:, None], memory
    if memory.weights is None:
        return adaptively_weighted(rows, situation)
    return scores + memory.weights[..., None], memory


def equal(rows: Rows, situation: Situation) -> Scored:
    """Every alternative under the first scenario, then under the second, and so on."""
    width = rows.mean.shape[-1]
    counts = situation.model.observations.counts.unflatten(-1, (-1, width))
    return -(counts * width + torch.arange(width)), BLANK


def variance(rows: Rows, situation: Situation) -> Scored:
    return rows.covariance.diagonal(dim1=-2, dim2=-1), BLANK


RULES: dict[str, Callable[[Rows, Situation], Scored]] = {
    "kg": knowledge_gradient,
    "nkg": naive,
    "mkg": maximum,
    "mwkg": weighted,
    "mawkg": adaptively_weighted,
    "equal": equal,
    "variance": variance,
}
