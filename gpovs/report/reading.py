"""What several pictures read from a result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpovs.models import LatticeGP
from gpovs.models.finite import FiniteBelief
from gpovs.observations import Observations
from gpovs.study.result import Result


def gaussian_process(result: Result) -> LatticeGP | None:
    """The objective's, if it has one."""
    model = result.belief.of_total
    return model if isinstance(model, LatticeGP) else None


def decision_name(result: Result, point: Sequence[float]) -> str:
    space = result.space
    return space.decisions.describe(space.answer(space.decode(point)))


def replications(result: Result) -> Observations:
    """A row for each of the result's replications. Its study may have run on since."""
    return result.view.replications(result.replications)


def failed_points(result: Result) -> NDArray[np.float64]:
    """The distinct points at which a call failed, `n x d`."""
    return result.view.points_of(result.failures.index).numpy()


def estimates(result: Result) -> pd.DataFrame:
    """`result.ranking` without the decisions' columns, and no mean where nothing is known."""
    table = result.ranking.iloc[:, len(result.space.columns) :]
    if result.space.spatial and not isinstance(result.belief, FiniteBelief):
        return table
    unknown = (table.sample_count == 0) & ~np.isfinite(table.high - table.low)
    return table.assign(mean=table["mean"].mask(unknown))


def named(result: Result, rows: pd.DataFrame) -> pd.DataFrame:
    """Some rows of `estimates`, each with its decision in words as `label`."""
    points = result.conclusion.X[rows.index.tolist()].tolist()
    return rows.assign(label=[decision_name(result, point) for point in points])
