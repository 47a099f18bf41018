"""Optimization over a lattice in one call."""

from __future__ import annotations

from typing import Any

from gpovs.errors import InputError, suggest
from gpovs.spaces import Lattice
from gpovs.study.result import Result
from gpovs.study.study import Simulator, Study

_STUDY_OPTIONS = ("seed", "output", "model", "policy")
_RUN_OPTIONS = ("progress",)


def minimize(simulate: Simulator, space: Lattice, *, budget: int, **options: Any) -> Result:
    """Find the point of `space` with the lowest mean outcome, in `budget` replications.

    Args:
        simulate: `simulate(x, rng)` runs one replication at the point `x`, a dict, drawing from
            the numpy Generator `rng`. It returns a number, or a dict of named outputs.
        space: The points to choose from.
        budget: How many replications to spend.
        **options: Any keyword of `Study` or `Study.run`: `seed`, `output`, `model`, `policy`,
            `progress`.
    """
    return solve(simulate, space, "minimize", budget, options)


def maximize(simulate: Simulator, space: Lattice, *, budget: int, **options: Any) -> Result:
    """As `minimize`, for the highest mean outcome."""
    return solve(simulate, space, "maximize", budget, options)


def solve(
    simulate: Simulator, space: Lattice, direction: str, budget: int, options: dict[str, Any]
) -> Result:
    """Make a study and run it, giving each of `options` to the step that takes it."""
    known = (*_STUDY_OPTIONS, *_RUN_OPTIONS)
    for name in options.keys() - known:
        raise InputError(f"Unknown option {name!r}. {suggest(name, known)}")
    running = {name: options.pop(name) for name in _RUN_OPTIONS if name in options}
    return Study(space, direction=direction, **options).run(simulate, budget=budget, **running)
