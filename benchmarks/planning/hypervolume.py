"""How much of the true frontier's area a set of points leaves out, by their true means."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.planning.problems import Plans


def gains(problem: Plans, table: pd.DataFrame) -> np.ndarray:
    """The cost and the service, `n x 2`, with more being better."""
    service, sign, _ = problem.limits[0]
    return np.column_stack([-table.cost, sign * table[service]])


def efficient(values: np.ndarray) -> np.ndarray:
    """The rows that nothing dominates, from the cheapest up."""
    order = np.lexsort((-values[:, 1], -values[:, 0]))
    second = values[order, 1]
    return order[second > np.append(-np.inf, np.maximum.accumulate(second)[:-1])]


def shortfall(problem: Plans, rows: Sequence[int]) -> float:
    """As a share of the true frontier's area, above a corner 10% beyond that frontier's ends."""
    values = gains(problem, problem.truth)
    best = values[efficient(values)]
    corner = best.min(axis=0) - 0.1 * np.ptp(best, axis=0)

    def area(points: np.ndarray) -> float:
        steps = (points[efficient(points)] - corner).clip(min=0)
        return float(steps[:, 0] @ np.diff(steps[:, 1], prepend=0))

    return 1 - area(values[list(rows)]) / area(best)
