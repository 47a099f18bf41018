"""The points that would be best near a leader, were the moves of single axes to add up.

Over many axes no sample of points holds the best combination of moves. So each move's gain is drawn
from the belief, and an integer programme combines them. The model itself then judges the result.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.models.dense import draw_normal
from gpovs.models.goal import GoalBelief
from gpovs.models.lattice.linked import DOUBT
from gpovs.spaces.lattice.linear import Floats
from gpovs.spaces.lattice.star import RINGS
from gpovs.spaces.space import Coordinates, Space

_MOST_LIMITS = 60


class Moves:
    """What the model says of each axis's moves from the `d` centre."""

    def __init__(
        self, space: Space, model: Belief, centre: Coordinates, rng: np.random.Generator
    ) -> None:
        self._star, self._model, self._rng = space.star(centre, rng), model, rng
        self._X = torch.from_numpy(self._star.points)
        # By how many deviations the centre meets each limit, and what each move adds to that.
        self._margins: Floats = np.zeros((0, len(self._X)))
        if isinstance(model, GoalBelief) and model.limits:
            margins = model.margins(self._X).numpy()
            self._margins = margins[margins[:, 0].argsort()[:_MOST_LIMITS]]

    def drawn(self, heats: list[float]) -> Floats:
        """The moves' gains, a row for each heat: 0 gives their means, and 1 the belief's draw."""
        mean, covariance = self._model.joint(self._X)
        errors = draw_normal(
            mean.new_zeros(len(heats), len(mean)), covariance.to_dense(), self._rng
        )
        values = (mean + mean.new_tensor(heats)[:, None] * errors).numpy()
        return np.asarray(values[:, 1:] - values[:, :1])

    def valued(self, promise: Callable[[Tensor], Tensor]) -> Floats:
        values = promise(self._X).numpy()
        return np.asarray(values[1:] - values[0])

    def best(
        self, gains: Floats, rings: int = RINGS, spare: float = 1.5, doubt: float = 0.0
    ) -> tuple[Coordinates, float]:
        """The best combination and its gain, with some deviations to `spare` from each limit.

        Each limit's level is drawn too, with a `doubt` in deviations.
        """
        margins = self._margins
        needs = spare - margins[:, 0] + doubt * self._rng.standard_normal(len(margins))
        return self._star.combined(gains, rings, margins[:, 1:] - margins[:, :1], needs)

    def gaps(self, count: int) -> Floats:
        """Draws of what the best combination gains, with limits that are drawn too."""
        draws = self.drawn([DOUBT**0.5] * count)
        return np.array([self.best(gains, RINGS, 0.0, DOUBT**0.5)[1] for gains in draws]).clip(
            min=0
        )

    def contenders(self) -> Coordinates:
        """A few that are best by the means, and more that are best in draws."""
        if len(self._margins):
            # From safe plans near the centre to bold ones: heat, rings and deviations to spare.
            plans = [(i / 15, 1 + i % RINGS, 3.0 - i / 4) for i in range(16)]
            pairs = zip(self.drawn([heat for heat, _, _ in plans]), plans, strict=True)
            return np.array([self.best(g, r, s, 0.3 * (s < 2))[0] for g, (_, r, s) in pairs])
        # Whole draws would stray in every axis at once, and learn little about any.
        heats = [0.0] * RINGS + np.linspace(0.25, 0.8, 21).tolist()
        draws = self.drawn(heats)
        return np.array([self.best(gains, 1 + i % RINGS)[0] for i, gains in enumerate(draws)])
