"""The answer's neighbours along each axis, and whether a range should be widened."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from gpovs.spaces.axis import Axis
from gpovs.spaces.space import Space

if TYPE_CHECKING:
    from gpovs.study.result import Result

# How sure the model must be of a slope at the end of a range. Needless advice costs little.
_SURE = 0.9


class Step(NamedTuple):
    """A neighbouring `point`, at which one `axis` is moved `up` or down from `start` to `level`."""

    axis: Axis
    start: float
    level: float
    up: bool
    point: Tensor

    @property
    def leaves_an_end(self) -> bool:
        """Whether the step starts at an end of the range that the user could extend.

        Ends at 0 or 1 are natural ones for counts and shares, and an axis of two levels is a
        switch.
        """
        end = self.axis.levels[0 if self.up else -1]
        return self.start == end and end not in (0, 1) and len(self.axis) > 2


def steps_from(space: Space, x: Tensor) -> list[Step]:
    """The feasible steps of one level along each ordered axis, from the `d` point."""
    found = []
    for place, axis in enumerate(space.axes):
        at = int(np.searchsorted(axis.coordinates, x[place].item()))
        for there in (at + 1, at - 1) if axis.ordered else ():
            if 0 <= there < len(axis):
                point = x.clone()
                point[place] = axis.coordinates[there]
                found.append(Step(axis, axis.levels[at], axis.levels[there], there > at, point))
    if not found:
        return []
    feasible = set(map(bytes, space.feasible(np.array([each.point.numpy() for each in found]))))
    return [each for each in found if bytes(each.point.numpy()) in feasible]


@torch.no_grad()
def steps_at_binding_ends(result: Result, *, feasible: bool) -> list[Step]:
    """The steps inward from range ends beyond which a plan would be better, or more feasible.

    The model knows nothing beyond a range, so the change over the last step is extrapolated.
    """
    model, answer = result.view.setup.signed(result.belief), result.conclusion.X[0]

    def end_binds(step: Step) -> bool:
        X, signs = torch.stack([answer, step.point]), answer.new_tensor([1, -1])
        margins, covariance, _ = model.margins(X)
        outward = margins @ signs
        if feasible:
            has_room = bool((margins[:, 0] + outward >= 0).all())
            return has_room and model.claims.difference(X, 2 * _SURE - 1)[1] > 0
        errors = (covariance @ signs @ signs).clamp_min(0).sqrt()
        # Among the limits that fail, at least one must improve outward, and none get worse.
        scores = (outward / errors)[margins[:, 0] < 0]
        return bool((scores > ndtri(_SURE)).any() and not (scores < -ndtri(_SURE)).any())

    return [step for step in result.steps if step.leaves_an_end and end_binds(step)]
