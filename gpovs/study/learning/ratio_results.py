"""What a result shows and claims of an objective that holds a ratio of means."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from gpovs.goals.formula import Floats
from gpovs.goals.reader import Reader
from gpovs.observations import Observations, Replications
from gpovs.policies.conclusion import Conclusion
from gpovs.study.learning.tangents import about_sample_means, sides_of

_APPROXIMATE = (
    "The objective holds a ratio of means, so this is approximate and not proved: it takes the "
    "ratio as linear about the sample means."
)
# Advice that other objectives get, and that a ratio cannot follow.
_ON_A_RANGE = re.compile(r" [^.]*outcome_range=[^.]*\.")


def sample_means(reader: Reader, seen: Replications, X: Sequence[Sequence[float]]) -> Floats:
    """The objective at the sample means of each of some points; NaN if that is undefined."""
    pooled, undefined = about_sample_means(reader, seen).pooled(), _undefined(reader, seen)
    means = dict(zip(map(tuple, pooled.X.tolist()), pooled.means.tolist(), strict=True))
    return np.array([np.nan if x in undefined else means.get(x, np.nan) for x in map(tuple, X)])


def qualified(found: Conclusion, reader: Reader, seen: Replications) -> Conclusion:
    """With what a ratio takes from its claims."""
    notes = [_ON_A_RANGE.sub("", note) for note in found.notes]
    if ratio := _undefined(reader, seen).get(tuple(found.X[0].tolist())):
        notes.append(
            f"The denominator of {ratio} was 0 in every replication of this decision, so its "
            f"estimate rests on the others. If it is always 0, leave the decision out."
        )
    guarantee = found.guarantee and not ratio and f"{found.guarantee} {_APPROXIMATE}"
    return replace(found, notes=tuple(notes), guarantee=guarantee or None)


def _undefined(reader: Reader, seen: Replications) -> dict[tuple[float, ...], str]:
    """The points at which a denominator has always been 0, each with that ratio.

    An item that is 0/0 at every point, as a period with no demand is, simply counts as 0.
    """
    found: dict[tuple[float, ...], str] = {}
    for name, (_, a, b) in sides_of(reader, seen).items() if seen else ():
        counted = ((a != 0) | (b != 0)).any(axis=1, keepdims=True) | (not b.any())
        idle = Observations.of(seen.X, torch.tensor(np.where(counted, b, 1.0))).pooled()
        points = idle.X[(idle.means == 0).any(dim=0)].tolist()
        found |= dict.fromkeys(map(tuple, points), reader.goal.ratios[name].whole.label)
    return found
