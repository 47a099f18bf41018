"""How often a leader must be simulated, so that a fitted GP's errors stay out of the answer."""

from __future__ import annotations

import math
from collections.abc import Callable

import torch
from linear_operator.operators import LinearOperator
from torch import Tensor

from gpovs import constants

REPEATED = 2

PASSED_OVER = "Another decision has a better estimate, but too few replications to rely on it."


def least_at_leader(replications: int, turn: int, deterministic: bool) -> int:
    """How many replications the leader must have before KG may choose another point.

    While the leader still changes often, few are asked for, and only at every other `turn`. The
    budget plays no part, so a study that is stopped and extended takes the same course.
    """
    if replications < constants.FIRST_CHECK or turn % 2:
        return 0
    most = 1 if deterministic else constants.MOST_CHECKS
    return min(most, math.ceil(constants.CHECK_SHARE * replications))


def is_late(replications: float) -> bool:
    """Whether the study is long enough that a leader must have all of `MOST_CHECKS`."""
    return constants.CHECK_SHARE * replications > constants.MOST_CHECKS - 1


def clear_leader(
    order: Tensor, first: Tensor, joint: Callable[[Tensor], tuple[Tensor, Tensor | LinearOperator]]
) -> Tensor:
    """The earliest row in `order` that clearly leads `first`, the best tried row, or else `first`.

    `joint` gives the mean and covariance of some rows' worths.
    """
    rows = torch.cat([order, first])
    mean, covariance = joint(rows)
    covariance = covariance.to_dense()
    deviation = (
        (covariance.diagonal() + covariance[-1, -1] - 2 * covariance[-1]).clamp_min(0).sqrt()
    )
    return rows[(mean - mean[-1] >= constants.NEEDED_LEAD * deviation) | (rows == first)][:1]
