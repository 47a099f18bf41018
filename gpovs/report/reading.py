"""What several pictures read from a result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpovs.models.finite import FiniteBelief
from gpovs.observations import Observations
from gpovs.study.result import Result


def decisions(result: Result) -> Any:
    """The space that the user chooses from, without any scenarios."""
    return getattr(result._study.space, "decisions", result._study.space)


def decision_name(result: Result, point: Sequence[float]) -> str:
    space = result._study.space
    return decisions(result).describe(space.answer(space.decode(point)))


def subject(result: Result) -> str:
    """What `result.mean` estimates, in a word or two."""
    if decisions(result) is result._study.space:
        return "mean"
    return "worst case" if result._study._state.setup.policy.weights is None else "average"


def replications(result: Result) -> Observations:
    """A row for each of the result's replications. Its study may have run on since."""
    return result._study._state.ledger.observations(0, result.replications)


def failed_points(result: Result) -> NDArray[np.float64]:
    """The distinct points at which a call failed, `n x d`."""
    ledger = result._study._state.ledger
    numbers = {ledger.point_of[job] for job in result.failures.index}
    return ledger.coordinates(sorted(numbers)).numpy()


def estimates(result: Result) -> pd.DataFrame:
    """`result.ranking` without the decisions' columns, and no mean where nothing is known."""
    table = result.ranking.iloc[:, len(result._study.space.names) :]
    if not isinstance(result.model, FiniteBelief):
        return table
    unknown = (table.sample_count == 0) & ~np.isfinite(table.high - table.low)
    return table.assign(mean=table["mean"].mask(unknown))


def named(result: Result, rows: pd.DataFrame) -> pd.DataFrame:
    """Some rows of `estimates`, each with its decision in words as `label`."""
    points = result._conclusion.X[rows.index.tolist()].tolist()
    return rows.assign(label=[decision_name(result, point) for point in points])
