"""Whether a mean meets a limit, from replications that go on until that is clear."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gpovs.numerics.selection.betting import log_wealth
from gpovs.numerics.selection.normality import Floats, is_flat, look_normal

FIRST_STAGE = 20
# An output that has never varied is taken as constant only after this many replications.
_QUIET = 300
# A test of normality has too little power with fewer replications than this.
_SHAPE_SEEN = 40
# The sample mean is taken as normal only if its skewness, γ/√n, is below this.
_MEAN_SKEW = 0.1


class Verdict(NamedTuple):
    """The outcome of a feasibility check.

    Attributes:
        met: Whether the limit is met, or None while that is undecided.
        basis: What was assumed of the outcomes: "normal", "binary" or "bounded".
    """

    met: bool | None
    basis: str


def check_mean(values: Floats, sign: int, bound: float, tolerance: float, risk: float) -> Verdict:
    """Decide whether sign·(mean − bound) ≥ 0.

    If the mean is `tolerance` (ε) or more from the bound, the chance of an error is at most `risk`.

    Normal outcomes are judged when their sum leaves Andradóttir and Kim's (2010) triangle,
    ±max(0, h²S²/(2ε) − εn/2), with h² = (n₀ − 1)((2·risk)^(−2/(n₀ − 1)) − 1). Any others are judged
    by betting tests against means of −ε and ε, which need the outcomes' range. That is known for
    outcomes of 0 or 1. Otherwise it is taken as twice the largest deviation so far, plus ε.
    """
    slack, n = sign * (values - bound), len(values)
    if binary := bool(np.isin(values, (0, 1)).all()):
        lowest, highest = sorted([-sign * bound, sign * (1 - bound)])
    elif n < _SHAPE_SEEN or is_flat(slack, np.abs(values).max()):
        return Verdict(bool(slack.mean() >= 0) if n >= _QUIET else None, "bounded")
    elif look_normal([values]) and abs(_skew(values)) < _MEAN_SKEW * math.sqrt(n):
        squared = (FIRST_STAGE - 1) * math.expm1(-2 * math.log(2 * risk) / (FIRST_STAGE - 1))
        reach = squared * slack[:FIRST_STAGE].var(ddof=1) / (2 * tolerance)
        sums, widths = slack.cumsum(), (reach - tolerance * np.arange(1, n + 1) / 2).clip(min=0)
        (left,) = (np.abs(sums) >= widths)[FIRST_STAGE - 1 :].nonzero()
        return Verdict(bool(sums[FIRST_STAGE - 1 + left[0]] >= 0) if len(left) else None, "normal")
    else:
        reach = 2 * np.abs(slack - slack.mean()).max()
        lowest, highest = slack.mean() - reach - tolerance, slack.mean() + reach + tolerance
    needed, basis = -math.log(risk), "binary" if binary else "bounded"
    if slack.mean() >= 0:
        return Verdict(True if log_wealth(-slack, tolerance, -lowest) >= needed else None, basis)
    return Verdict(False if log_wealth(slack, tolerance, highest) >= needed else None, basis)


def _skew(values: Floats) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))
