"""Combine moves of single axes from a leader, on the assumption that their effects add up.

Over many axes no sample of points holds the best combination of moves. So each move's gain is drawn
from the belief, and an integer programme combines them. The model itself then judges the result.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.numerics.linalg import draw_normal
from gpovs.policies.gap import LEVEL, Gap
from gpovs.policies.working_set import Promise
from gpovs.spaces.lattice.moves import RINGS
from gpovs.spaces.space import Coordinates, Space

# Only the nearest limits enter a programme, and moves are drawn jointly only within a block. Both
# caps keep the work linear.
_MOST_LIMITS, _BLOCK = 60, 300
# Each draw takes an integer programme.
_GAP_DRAWS = 60


class Combinations:
    """The moves of each axis from the `d` centre, with the model's beliefs about their effects."""

    def __init__(
        self, space: Space, model: Belief, centre: Coordinates, rng: np.random.Generator
    ) -> None:
        self._moves, self._model, self._rng = space.moves(centre, rng), model, rng
        self._X = X = torch.from_numpy(self._moves.points)
        self._blocks = [torch.cat([X[:1], each]) for each in X[1:].split(_BLOCK)]
        # For each block, the margins by which the nearest limits are met, and their covariances.
        found = [model.margins(block) for block in self._blocks]
        scores = found[0].mean[:, 0] / found[0].covariance[:, 0, 0].clamp_min(1e-280).sqrt()
        nearest = scores.argsort()[:_MOST_LIMITS]
        self._limits = [(each.mean[nearest], each.covariance[nearest]) for each in found]
        self._margins = _joined([mean for mean, _ in self._limits])

    def drawn(self, error_scales: Sequence[float]) -> Coordinates:
        """The best combination in a draw of the objective and the limits, for each error scale.

        A scale multiplies the draw's errors: 0 gives the means, and 1 a full posterior draw.
        Successive draws cycle through the number of step sizes that they may use.
        """
        (values, margins), error_scale = (
            self._draws(len(error_scales), 1.0),
            self._X.new_tensor(error_scales)[:, None],
        )
        values = self._model.promise(self._X).lerp(values, error_scale)
        pairs = enumerate(
            zip(values, self._margins.lerp(margins, error_scale[..., None]), strict=True)
        )
        return np.array([self._best(*pair, 1 + i % RINGS)[0] for i, pair in pairs])

    def gap(self, spread: float) -> Gap:
        """The gap from the best combination's gain, in draws with errors scaled by `spread`."""
        pairs = zip(*self._draws(_GAP_DRAWS, spread), strict=True)
        gains = np.array([max(0.0, self._best(*pair, RINGS)[1]) for pair in pairs])
        return Gap(float(np.quantile(gains, LEVEL)), float(gains.mean()))

    def _draws(self, count: int, spread: float) -> tuple[Tensor, Tensor]:
        """The objective, `count x points`, and the margins, `count x limits x points`."""
        values = [self._model.draws(block, count, spread, self._rng) for block in self._blocks]
        margins = [
            draw_normal(mean.expand(count, -1, -1), spread**2 * covariance, self._rng)
            for mean, covariance in self._limits
        ]
        return _joined(values), _joined(margins)

    def with_safety(self, value: Promise, safety_factors: Sequence[float]) -> Coordinates:
        """The best points by `value` that stay so many standard deviations inside the limits.

        Each safety factor gives two points: one from the smallest steps, and one from steps of all
        sizes.
        """
        variances = _joined([covariance.diagonal(0, 1, 2) for _, covariance in self._limits])
        safe = [self._margins - safety * variances.clamp_min(0).sqrt() for safety in safety_factors]
        values = value(self._X)
        return np.array([self._best(values, each, n)[0] for each in safe for n in (1, RINGS)])

    def _best(self, values: Tensor, margins: Tensor, rings: int) -> tuple[Coordinates, float]:
        gains, effects = values[1:] - values[0], margins[:, 1:] - margins[:, :1]
        return self._moves.combined(gains.numpy(), rings, effects.numpy(), -margins[:, 0].numpy())


def _joined(blocks: list[Tensor]) -> Tensor:
    """Values at the centre and after every move, from blocks that each begin with the centre."""
    first, *rest = blocks
    return torch.cat(
        [first, *(each[..., 1:] - each[..., :1] + first[..., :1] for each in rest)], -1
    )
