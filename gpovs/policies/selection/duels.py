"""The leader against each rival, round by round, with no assumption of normality.

A choice that is δ or more behind the best has won a duel with it that it should have lost. Each of
the k − 1 others does so with probability at most α/(k − 1), however long and whenever it is tried.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.selection.betting import log_wealth
from gpovs.numerics.selection.normality import Floats, is_flat

_FIRST_LOOK = 20
_GROWTH = 0.08
# An event that has not come in so many rounds has a chance under 1%, at 95% confidence.
QUIET_ROUNDS = 300
# A duel is given up if, after so many rounds, a single one still has this share of its variance.
_PATIENCE, _DOMINANT = 2000, 1 / 3

_NO_VARIATION = "no alternative's results ever varied, which is no proof that they cannot."
_TIE = (
    f"the leaders gave the same result in each of {QUIET_ROUNDS} rounds or more. They may be the "
    f"same, or differ on rarer days. If outcomes are bounded, state outcome_range=."
)
_HEAVY = (
    "a few extreme outcomes outweigh all the rest, so the means cannot be pinned down. Cap the "
    "outcome and state outcome_range=, or raise delta."
)


@dataclass(frozen=True)
class Standing:
    """The `leader`, the `k` totals `wanted` for the next look, and any lasting `doubt`."""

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
        width: The most by which two outcomes can differ. If None, it is guessed from each duel.
        step: Rounds are added in multiples of this.
    """
    counts = np.array([len(each) for each in series])
    if counts.min() < _FIRST_LOOK:
        return Standing(_leader(series), counts.clip(min=_FIRST_LOOK))
    leader, wanted, doubt = _leader(series), counts.copy(), None
    needed = math.log(max(len(series) - 1, 1) / (1 - confidence))
    # From the first result, or the rounding in a huge constant's mean would pass for a shock.
    shock = max(np.abs(y - y.mean()).max() for y in (each - each[0] for each in series))
    for rival in (each for each in range(len(series)) if each != leader):
        rounds = min(counts[rival], counts[leader])
        theirs, ours = series[rival][:rounds], series[leader][:rounds]
        ahead, bound, least = theirs - ours, width, 0.0
        if bound is None:
            size = np.abs(ours).max() + np.abs(theirs).max()
            bound = 2 * max(delta, np.abs(ahead).max())
            # Until a shock that has not come to this pair would be too rare to matter.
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
    """From the most tried down, each takes the lead if it is ahead over the rounds that it had."""
    leader, *others = sorted(range(len(series)), key=lambda each: -len(series[each]))
    for other in others:
        if (series[other] - series[leader][: len(series[other])]).sum() > 0:
            leader = other
    return leader
