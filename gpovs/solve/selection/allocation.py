"""The one-stage problem: every replication is planned before any is seen."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from gpovs.errors import InputError, check_choice, check_count
from gpovs.models.selection.beta_bernoulli import BetaBernoulli
from gpovs.models.selection.independent import IndependentBelief
from gpovs.numerics.selection.allocation import Allocations
from gpovs.study.study import DIRECTIONS

_MOST_ALTERNATIVES, _MOST_REPLICATIONS = 200, 100_000


class Allocation(NamedTuple):
    """Each alternative's replications, and their `allocation_value`.

    `exhaustive` says whether every allocation was compared. If not, no move of replications from
    one alternative to another was found to gain, but a better allocation may exist.
    """

    counts: list[int]
    value: float
    exhaustive: bool


def allocation_value(
    model: IndependentBelief, counts: Sequence[int] | Allocation, *, direction: str = "maximize"
) -> float:
    """The expected true mean of the alternative that will be chosen after one more stage.

    That is E[maxᵢ μᵢ], or E[minᵢ μᵢ], over the posterior means μ that the stage will give.

    Args:
        model: An `IndependentNormal`, `NormalGamma` or `BetaBernoulli`, with a proper belief.
        counts: The further replications of each alternative.
        direction: Whether high or low means are good.
    """
    sign, model = _maximizing(model, direction)
    given = counts.counts if isinstance(counts, Allocation) else np.ravel(counts).tolist()
    sizes = [check_count("Each count", count, least=0) for count in given]
    if len(sizes) != len(model.points):
        raise InputError(f"There are {len(sizes)} counts for {len(model.points)} alternatives.")
    if isinstance(model, BetaBernoulli) and max(sizes) > _MOST_REPLICATIONS:
        raise InputError(
            f"Every number of successes is weighed, so an alternative may have up to "
            f"{_MOST_REPLICATIONS:,} replications, not {max(sizes):,}."
        )
    return sign * model.expected_best(torch.tensor(sizes, dtype=torch.float64))


def best_allocation(model: IndependentBelief, budget: int, *, direction: str) -> Allocation:
    """The way to share a budget among the alternatives that has the best `allocation_value`.

    Args:
        model: As for `allocation_value`, with up to 200 alternatives.
        budget: The replications to share out, up to 100,000.
        direction: "minimize" or "maximize".

    Returns:
        The `counts`, their `value`, and whether the search was `exhaustive`. It is on small
        problems; on others the answer is the best of several local optima.
    """
    sign, model = _maximizing(model, direction)
    size, budget = len(model.points), check_count("budget", budget, least=0)
    if size > _MOST_ALTERNATIVES or budget > _MOST_REPLICATIONS:
        raise InputError(
            f"best_allocation shares up to {_MOST_REPLICATIONS:,} replications among up to "
            f"{_MOST_ALTERNATIVES} alternatives, not {budget:,} among {size:,}. Use select_best."
        )
    ways = Allocations(model.cdf_after, model.landmarks(budget), size, budget)
    finalists = ways.listed() if ways.few else ways.searched()
    values = [model.expected_best(torch.from_numpy(each).double()) for each in finalists]
    return Allocation(finalists[np.argmax(values)].tolist(), sign * max(values), ways.few)


def _maximizing(model: IndependentBelief, direction: str) -> tuple[int, IndependentBelief]:
    check_choice("direction", direction, DIRECTIONS)
    if not isinstance(model, IndependentBelief) or model.batch_shape:
        raise InputError(
            "An allocation needs one independent belief, such as an IndependentNormal or the "
            "`model` of a pilot's result."
        )
    if model.moments()[1].isinf().any():
        raise InputError("A flat prior has no finite value. Condition it on a pilot first.")
    model.check_noise()
    return (1, model) if direction == "maximize" else (-1, model.for_minimizing())
