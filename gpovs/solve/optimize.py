"""Optimization over a lattice in one call."""

from __future__ import annotations

from typing import Any

from gpovs.solve.options import run_study
from gpovs.spaces import Lattice
from gpovs.study.calls import Simulator
from gpovs.study.result import Result


def minimize(simulate: Simulator, space: Lattice, **options: Any) -> Result:
    """Find the point of `space` with the lowest mean outcome.

    Args:
        simulate: `simulate(x, rng)` runs one replication at the point `x`, a dict, drawing from
            the numpy Generator `rng`. It returns a number, or a dict of named outputs.
        space: The points to choose from.
        **options: `budget`, the replications to spend, and any other keyword of `Study` or
            `Study.run`, such as `seed` and `output`.
    """
    return run_study(simulate, space, direction="minimize", **options)


def maximize(simulate: Simulator, space: Lattice, **options: Any) -> Result:
    """As `minimize`, for the highest mean outcome."""
    return run_study(simulate, space, direction="maximize", **options)
