"""Optimization via simulation with the exact knowledge gradient."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpovs.errors import GpovsError, SimulatorError

if TYPE_CHECKING:
    from gpovs.io.tables import read_table
    from gpovs.solve.confirmation import confirm
    from gpovs.solve.evaluation import allocation_value, evaluate
    from gpovs.solve.fit_summary import summarize_fit
    from gpovs.solve.fitting import fit
    from gpovs.solve.model_files import load_model, save_model
    from gpovs.solve.optimize import maximize, minimize
    from gpovs.solve.robust import evaluate_robust, select_robust
    from gpovs.solve.roots import find_root
    from gpovs.solve.selection import select_best
    from gpovs.solve.standard import compare_to_standard
    from gpovs.spaces import Lattice
    from gpovs.spaces.interval import Interval
    from gpovs.spaces.scenarios import Scenarios
    from gpovs.study.study import Study

__all__ = [
    "GpovsError",
    "Interval",
    "Lattice",
    "Scenarios",
    "SimulatorError",
    "Study",
    "allocation_value",
    "compare_to_standard",
    "confirm",
    "evaluate",
    "evaluate_robust",
    "find_root",
    "fit",
    "load_model",
    "maximize",
    "minimize",
    "read_table",
    "save_model",
    "select_best",
    "select_robust",
    "summarize_fit",
]

# Imported on first use: torch takes seconds, which `gpovs --help` and simulators need not pay.
_HOMES = {
    "Interval": "spaces.interval",
    "Lattice": "spaces",
    "Scenarios": "spaces.scenarios",
    "Study": "study.study",
    "allocation_value": "solve.evaluation",
    "compare_to_standard": "solve.standard",
    "confirm": "solve.confirmation",
    "evaluate": "solve.evaluation",
    "evaluate_robust": "solve.robust",
    "find_root": "solve.roots",
    "fit": "solve.fitting",
    "load_model": "solve.model_files",
    "read_table": "io.tables",
    "save_model": "solve.model_files",
    "maximize": "solve.optimize",
    "minimize": "solve.optimize",
    "select_best": "solve.selection",
    "summarize_fit": "solve.fit_summary",
    "select_robust": "solve.robust",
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
