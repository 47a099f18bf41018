"""A trade-off in one call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import pandas as pd

from gpovs.errors import InputError
from gpovs.goals.goal import Traded, as_list
from gpovs.policies.lattice.frontier import FrontierKG
from gpovs.solve.options import Options, Plan, spelt_out
from gpovs.spaces import Lattice
from gpovs.study.frontier_result import FrontierResult
from gpovs.study.running.calls import Simulator


@spelt_out
def tradeoff(
    simulate: Simulator,
    space: Lattice | Sequence[Any] | pd.DataFrame,
    *,
    minimize: str | Sequence[str] | None = None,
    maximize: str | Sequence[str] | None = None,
    budget: int | None = None,
    **options: Unpack[Options],
) -> FrontierResult:
    """Find the Pareto frontier: the decisions that are not dominated on two or three aims.

    Args:
        simulate: `simulate(x, rng)` runs one replication, and returns a dict of named outputs.
        space: A `Lattice`, a list of alternatives, or a DataFrame of designs.
        minimize: An expression over axes and outputs, such as "80*agents", or a list of them.
        maximize: An expression to maximize, or a list of them.
        budget: The replications to spend.
    """
    plan = plan_tradeoff(space, minimize, maximize, budget=budget, **options)
    result = plan.stopping("budget=, or time_limit=").run(simulate)
    assert isinstance(result, FrontierResult)
    return result


def plan_tradeoff(
    space: Lattice | Sequence[Any] | pd.DataFrame,
    minimize: str | Sequence[str] | None = None,
    maximize: str | Sequence[str] | None = None,
    **options: Any,
) -> Plan:
    """The study that `tradeoff` runs."""
    aims = [(text, -1) for text in as_list(minimize)] + [(text, 1) for text in as_list(maximize)]
    if len(aims) not in (2, 3) or len({str(text).strip() for text, _ in aims}) < len(aims):
        raise InputError(
            f"A trade-off needs two or three different expressions in minimize= and maximize=, "
            f"and has {len(aims)}. If there are more, combine some in a weighted sum, or limit "
            f"them with subject_to=."
        )
    for name in ("objective", "output", "direction", "policy", "model", "variance", "baseline"):
        if options.pop(name, None) is not None:
            raise InputError(f"A trade-off takes no {name}=. Leave it out.")
    direction = "maximize" if aims[0][1] > 0 else "minimize"
    return Plan(space, direction=direction, objective=Traded(aims), policy=FrontierKG(), **options)
