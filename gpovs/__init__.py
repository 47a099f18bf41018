"""Optimization via simulation with the exact knowledge gradient."""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpovs.errors import GpovsError, SimulatorError

if TYPE_CHECKING:
    from gpovs.io.tables.reading import read_table
    from gpovs.numerics.seeds import seed_from
    from gpovs.solve.checking import check_simulator
    from gpovs.solve.frontier import tradeoff
    from gpovs.solve.lattice.fit_summary import summarize_fit
    from gpovs.solve.lattice.fitting import fit
    from gpovs.solve.lattice.model_files import load_model, save_model
    from gpovs.solve.lattice.optimize import maximize, minimize
    from gpovs.solve.robust.select import evaluate_robust, select_robust
    from gpovs.solve.root.find import find_root
    from gpovs.solve.selection.allocation import allocation_value, best_allocation
    from gpovs.solve.selection.confirmation import confirm
    from gpovs.solve.selection.evaluation import evaluate
    from gpovs.solve.selection.select import select_best
    from gpovs.solve.standard.compare import compare_to_standard
    from gpovs.spaces import Array, Lattice
    from gpovs.spaces.robust.scenarios import Scenarios
    from gpovs.spaces.root.interval import Interval
    from gpovs.study.study import Study

__all__ = [
    "Array",
    "GpovsError",
    "Interval",
    "Lattice",
    "Scenarios",
    "SimulatorError",
    "Study",
    "allocation_value",
    "best_allocation",
    "check_simulator",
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
    "seed_from",
    "select_best",
    "select_robust",
    "summarize_fit",
    "tradeoff",
]

# Imported on first use: torch takes seconds, which `gpovs --help` and simulators need not pay.
_HOMES = {
    "Array": "spaces",
    "Interval": "spaces.root.interval",
    "Lattice": "spaces",
    "Scenarios": "spaces.robust.scenarios",
    "Study": "study.study",
    "allocation_value": "solve.selection.allocation",
    "best_allocation": "solve.selection.allocation",
    "check_simulator": "solve.checking",
    "compare_to_standard": "solve.standard.compare",
    "confirm": "solve.selection.confirmation",
    "evaluate": "solve.selection.evaluation",
    "evaluate_robust": "solve.robust.select",
    "find_root": "solve.root.find",
    "fit": "solve.lattice.fitting",
    "load_model": "solve.lattice.model_files",
    "read_table": "io.tables.reading",
    "save_model": "solve.lattice.model_files",
    "maximize": "solve.lattice.optimize",
    "minimize": "solve.lattice.optimize",
    "seed_from": "numerics.seeds",
    "select_best": "solve.selection.select",
    "summarize_fit": "solve.lattice.fit_summary",
    "select_robust": "solve.robust.select",
    "tradeoff": "solve.frontier",
}
_PACKAGES = ("acquisition", "models", "policies", "problems", "report")

logging.getLogger("gpovs").addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"gpovs.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpovs' has no attribute {name!r}")
    return getattr(import_module(f"gpovs.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
