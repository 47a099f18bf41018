"""Some decisions in the order in which they would be chosen now."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.numerics.normal import log_loss

# Below this, a chance of being feasible no longer tells how near a decision is.
_HOPELESS = 0.01


class Ranking:
    """The ranking of k points under a maximizing belief. With no `assurance`, limits are ignored.

    Attributes:
        mean: The objective's posterior mean, `k`.
        variance: The objective's posterior variance, `k`.
        scores: Φ⁻¹ of the chance of meeting each limit, `limits x k`.
        log_chances: The log of the chance of meeting all the limits, `k`.
        assured: Whether that chance is at least the assurance, `k`.
        order: The assured rows from the best down, and then the others from the likeliest. Of two
            with one mean, the likelier comes first.
        incumbent_value: The best assured mean, or with none, a little less than the worst.
    """

    def __init__(self, model: Belief, points: Tensor, assurance: float | None = None) -> None:
        self.mean, self.variance = model.marginals(points)
        goal = model if assurance and model.limits else None
        self.scores = goal.scores(points) if goal else points.new_zeros(0, len(points))
        self.log_chances, level = (
            torch.special.log_ndtr(self.scores).sum(0),
            math.log(assurance or 1),
        )
        self.assured = self.log_chances >= level
        # Costs that differ only by rounding are a tie.
        keys = [(self.mean / _size(self.mean)).round(decimals=14) if goal else self.mean]
        if goal:
            hopeless = self.log_chances.max() < math.log(_HOPELESS)
            nearness = -goal.shortfalls(points) if hopeless else self.log_chances.clamp_max(level)
            keys = [self.log_chances, *keys, nearness]
        self.order = torch.from_numpy(np.lexsort([-key.detach().numpy() for key in keys]))
        low, high = self.mean.aminmax()
        found, worst = self.assured.any(), low - 0.1 * (high - low or 1)
        self.incumbent_value = self.mean[self.order[0]] if found else worst

    def log_chances_of_leading(self) -> Tensor:
        """The log of the chance that each point's mean exceeds the `incumbent_value`, `k`."""
        deviations = self.variance.sqrt().clamp_min(1e-140)
        return torch.special.log_ndtr((self.mean - self.incumbent_value) / deviations)

    def log_improvements(self) -> Tensor:
        """Each point's log expected improvement on the `incumbent_value`, ignoring limits, `k`."""
        return log_improvement(self.mean - self.incumbent_value, self.variance)

    def contenders(self, logs: Tensor, count: int, rng: np.random.Generator) -> Tensor:
        """Up to `count` rows: the top-ranked one, and others chosen by their `k` log weights.

        Half are the heaviest. The rest are drawn by Gumbel's top-k, so that distant points are
        sometimes kept.
        """
        logs, count = logs.nan_to_num(-math.inf, neginf=-math.inf), min(count, len(logs))
        keys = logs + torch.from_numpy(rng.gumbel(size=len(logs)))
        rows = torch.stack([logs.topk(count).indices, keys.topk(count).indices], dim=1).ravel()
        return in_order(self.order[:1], rows[logs[rows] > -math.inf])[:count]


def _size(means: Tensor) -> Tensor:
    """The means' scale: the largest magnitude, capped so that a huge penalty does not set it."""
    means = means.detach().nan_to_num(0, 0, 0)
    best = means.max()
    second = means.where(means < best, means.min()).max()
    return means.abs().max().minimum(1e6 * best.abs().maximum(second.abs())) + 1e-300


def log_improvement(lead: Tensor, variance: Tensor) -> Tensor:
    """log E[max(lead + √variance·Z, 0)]."""
    deviation = variance.clamp_min(1e-280).sqrt()
    z = (lead / deviation).abs().clamp_max(1e100)
    loss = deviation.log() + torch.from_numpy(log_loss(z.detach().contiguous().numpy()))
    return torch.logaddexp(lead.clamp_min(0).log(), loss.masked_fill(variance <= 0, -math.inf))


def in_order(*rows: Tensor) -> Tensor:
    """The given rows joined in order, without repeats."""
    return torch.tensor(list(dict.fromkeys(torch.cat(rows).tolist())), dtype=torch.long)
