"""Simulators whose true means and optima are known, so that an optimizer can be scored."""

from gpovs.problems.catalog import buffers, inventory, roster, staffing, ward
from gpovs.problems.problem import Problem

__all__ = ["Problem", "buffers", "inventory", "roster", "staffing", "ward"]
