"""Bellman's equations for selecting among Bernoulli alternatives, solved exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpovs.numerics.selection.compositions import Integers, count_up_to, layers, rank, successors


@dataclass(frozen=True)
class BernoulliProgram:
    """The optimal policy. A state is the k counts of successes, then the k counts of failures.

    Attributes:
        value: The expected probability of success of the final choice.
        actions: By replications made and then by the state's rank, what to simulate.
    """

    value: float
    actions: list[Integers]

    def action(self, states: Integers) -> Integers:
        """What to simulate in `batch x 2k` states that have equally many replications: `batch`."""
        return self.actions[states.sum(axis=-1).max()][rank(states)]


def table_size(k: int, budget: int) -> int:
    """How many values of an action in a state `solve` works through."""
    return k * count_up_to(budget, 2 * k)


def solve(a: NDArray[np.float64], b: NDArray[np.float64], budget: int) -> BernoulliProgram:
    """Work back from V_N = maxᵢ μᵢ by Vₙ = maxᵢ μᵢVₙ₊₁(i succeeds) + (1 − μᵢ)Vₙ₊₁(i fails).

    `a` and `b` are the `k` parameters of the beta priors, and μ the posterior means.
    """

    def means(states: Integers) -> NDArray[np.float64]:
        successes, failures = np.hsplit(states, 2)
        return (a + successes) / (a + b + successes + failures)

    *earlier, final = layers(budget, 2 * len(a))
    values = means(final).max(axis=1)
    actions = []
    for states in reversed(earlier):
        on_success, on_failure = np.hsplit(values[successors(states)], 2)
        worth = on_failure + means(states) * (on_success - on_failure)
        values = worth.max(axis=1)
        actions.append(worth.argmax(axis=1))
    return BernoulliProgram(float(values[0]), actions[::-1])
