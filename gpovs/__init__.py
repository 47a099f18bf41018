"""Optimization via simulation with the exact knowledge gradient."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpovs.errors import GpovsError, SimulatorError

if TYPE_CHECKING:
    from gpovs.solve.evaluation import allocation_value, evaluate
    from gpovs.solve.optimize import maximize, minimize
    from gpovs.solve.selection import select_best
    from gpovs.spaces import Lattice
    from gpovs.study.study import Study

__all__ = [
    "GpovsError",
    "Lattice",
    "SimulatorError",
    "Study",
    "allocation_value",
    "evaluate",
    "maximize",
    "minimize",
    "select_best",
]

# Imported on first use: torch takes seconds, which `gpovs --help` and simulators need not pay.
_HOMES = {
    "Lattice": "spaces",
    "Study": "study.study",
    "allocation_value": "solve.evaluation",
    "evaluate": "solve.evaluation",
    "maximize": "solve.optimize",
    "minimize": "solve.optimize",
    "select_best": "solve.selection",
}
_PACKAGES = ("acquisition", "models", "policies", "problems", "report")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"gpovs.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpovs' has no attribute {name!r}")
    return getattr(import_module(f"gpovs.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
