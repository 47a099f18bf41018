"""Duels: sequential tests of the leader against each rival, which do not assume normality.

Each is a betting test that ends once it shows that the rival is not better by δ. For the answer to
be δ or more behind the best, it must have wrongly won its duel with the best. Each of the k − 1
candidates does that with probability at most α/(k − 1), however often the test is looked at.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.selection.betting import log_wealth
from gpovs.numerics.selection.normality import Floats, is_flat

# The rounds before the first test, and the share by which they grow from one test to the next.
_FIRST_LOOK = 20
_GROWTH = 0.08
# An event that has not occurred in this many rounds has a probability under 1%, at 95% confidence.
QUIET_ROUNDS = 300
# A duel is given up if, after this many rounds, one round still has this share of its variance.
_PATIENCE, _DOMINANT = 2000, 1 / 3

_NO_VARIATION = "no alternative's results ever varied, which does not prove that they cannot."
_TIE = (
    f"the leaders gave the same result in each of {QUIET_ROUNDS} rounds or more. They may be "
    f"identical, or differ only in rare events. If outcomes are bounded, state outcome_range=."
)
_HEAVY = (
    "a few extreme outcomes dominate the variance, so the means cannot be estimated well. Cap the "
    "outcome and state outcome_range=, or raise delta."
)


@dataclass(frozen=True)
class Standing:
    """The state of the duels.

    Attributes:
        leader: The alternative that is ahead.
        wanted: The total replications that each should have at the next test, `k`.
        doubt: Why no guarantee can hold, if none can.
    """

    leader: int
    wanted: NDArray[np.int64]
    doubt: str | None = None


def standing(
    series: Sequence[Floats], delta: float, confidence: float, width: float | None, step: int
) -> Standing:
    """Where the duels stand, given each alternative's results in the order of their streams.

    Args:
        series: Higher is better.
        delta: δ.
        confidence: 1 − α.
        width: The most by which two outcomes can differ. If None, each duel estimates it.
        step: Rounds are added in multiples of this.
    """
    counts = np.array([len(each) for each in series])
    if counts.min() < _FIRST_LOOK:
        return Standing(_leader(series), counts.clip(min=_FIRST_LOOK))
    leader, wanted, doubt = _leader(series), counts.copy(), None
    needed = math.log(max(len(series) - 1, 1) / (1 - confidence))
    # The largest deviation of any result. The first result is subtracted, so that rounding in the
    # mean of a huge constant is not mistaken for one.
    shock = max(np.abs(y - y.mean()).max() for y in (each - each[0] for each in series))
    for rival in (each for each in range(len(series)) if each != leader):
        rounds = min(counts[rival], counts[leader])
        theirs, ours = series[rival][:rounds], series[leader][:rounds]
        ahead, bound, least = theirs - ours, width, 0.0
        if bound is None:
            size = np.abs(ours).max() + np.abs(theirs).max()
            bound = 2 * max(delta, np.abs(ahead).max())
            # A deviation seen elsewhere could occur here too. If it has not in n rounds, its
            # probability is below about 3/n, so wait until that is too small to change the verdict.
            least = min(QUIET_ROUNDS, 3 * shock / (delta + abs(ahead.mean())))
            if any(is_flat(each, size) for each in (theirs, ours, ahead)):
                least = QUIET_ROUNDS
                doubt = _TIE if is_flat(np.append(ahead, 0), size) else doubt
            squares = (ahead - ahead.mean()) ** 2
        if rounds >= least and log_wealth(ahead, delta, bound) >= needed:
            continue
        if width is None and rounds >= _PATIENCE and squares.max() > _DOMINANT * squares.sum():
            return Standing(leader, counts, _HEAVY)
        more = max(_GROWTH * rounds, min(least - rounds, rounds))
        pair = [rival, leader]
        wanted[pair] = wanted[pair].clip(min=rounds + step * math.ceil(more / step))
    return Standing(
        leader,
        wanted,
        _NO_VARIATION if width is None and all(is_flat(y, 0) for y in series) else doubt,
    )


def _leader(series: Sequence[Floats]) -> int:
    """From the most replicated down, each takes the lead if it is ahead over its own rounds."""
    leader, *others = sorted(range(len(series)), key=lambda each: -len(series[each]))
    for other in others:
        if (series[other] - series[leader][: len(series[other])]).sum() > 0:
            leader = other
    return leader
