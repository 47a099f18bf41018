"""Signs that some results are not what they seem, each as a note with its remedy.

The tests use no fitted model, since a fit would bend to the very results that are in question.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from gpovs.goals.formula import Floats
from gpovs.goals.reader import Reader
from gpovs.observations import Replications
from gpovs.study.record.ledger import Ledger
from gpovs.study.setup.setup import Setup
from gpovs.wording import count_of, first_of, rounded

# Of the best results, so many are each compared with so many of their nearest neighbours.
_SUSPECTS, _NEIGHBOURS = 3, 10
# A result is named if it leads them by this many times what their best leads their median by.
_FAR_BETTER = 8.0
# A drift is named at this level, and if it is this share of the variance among repeats. A search
# repeats what was lucky, which by itself makes later repeats a little worse.
_DRIFT_LEVEL, _DRIFT_SHARE = 0.002, 0.3
# A row of data is named if it lies this many of an axis's widths beyond its end.
_FAR_OUTSIDE = 3.0


def mishap_notes(ledger: Ledger, setup: Setup, reader: Reader | None) -> list[str]:
    seen = ledger.observations()
    notes = list(_far_rows(setup))
    if len(seen) > _NEIGHBOURS:
        notes += _drifting(seen, ledger, reader)
        if setup.policy.seeks_best and not (setup.goal.exact or setup.goal.ratios):
            notes += _far_better(seen, ledger, setup, reader)
    return notes


def _far_better(
    seen: Replications, ledger: Ledger, setup: Setup, reader: Reader | None
) -> Iterator[str]:
    space, X, values = setup.space, seen.X.numpy(), seen.means.numpy()
    known = reader.trend(X) if reader and setup.goal.formula else 0.0
    signed, places = setup.sign * (values - np.nan_to_num(known)), space.shares(X)
    suspects = np.argsort(-signed, kind="stable")[:_SUSPECTS]
    leads, far = dict[int, float](), list[int]()
    for row in suspects:
        apart = np.square(places - places[row]).sum(axis=1)
        # A suspect that is no better must not hide this one, unless it confirms it at its point.
        others = np.ones(len(X), bool)
        others[[each for each in suspects if apart[each] > 0 or each == row]] = False
        nearest = np.lexsort(
            [-signed[others], apart[others] if space.spatial else apart[others] > 0]
        )
        near = signed[others][nearest[:_NEIGHBOURS]]
        spread, varied = near.max() - np.median(near), len(np.unique(near)) > _NEIGHBOURS / 2
        if varied and (lead := signed[row] - near.max()) > _FAR_BETTER / 2 * spread:
            leads[row] = lead
            far += [row] * bool(lead > _FAR_BETTER * spread)
    named = []
    for row in far:
        # Jumps of about one size that recur are the simulator's own rare events. Broken runs
        # would rather give 0, or one value again.
        alike = [each for each, lead in leads.items() if 0.5 < lead / leads[row] < 2]
        if values[row] == 0 or len({*values[alike]}) == 1:
            job = ledger.told_jobs[row]
            where = space.describe(ledger.job(job).x)
            named.append(f"job {job} gave {rounded(values[row])} at {where}")
    if named:
        yield (
            f"Far better than the results around it: {'; '.join(named)}. If that run broke or was "
            f"mistyped, the answer may be wrong. Use study.withdraw, or gpovs withdraw."
        )


def _drifting(seen: Replications, ledger: Ledger, reader: Reader | None) -> Iterator[str]:
    """An F test of a curve in the order of the calls, beside a level for each point.

    Results on one stream count as one, as they may share most of their noise.
    """
    points, streams = ledger.results()[0], seen.streams.numpy()
    order = np.array(ledger.told_jobs).argsort().argsort() + 1.0
    repeated = np.bincount(points)[points] > 1
    units = (streams[repeated] < 0).sum() + len({*streams[repeated & (streams >= 0)]})
    freedoms = min(len(points) - len({*points}), units - 1) - 2
    series, drifting = _series(seen, reader), []
    for name, values in series.items() if freedoms > 0 else ():
        table = np.column_stack([values / (abs(values).max() or 1), order, np.log(order)])
        # One wild result is no drift, so it must show without the largest residual too.
        tame = np.arange(len(table)) != abs(_within(table, points)[:, 0]).argmax()
        share = min(_explained(table, points), _explained(table[tame], points[tame]))
        chance = fdtrc(2, freedoms, share / 2 / ((1 - share) / freedoms + 1e-30))
        drifting += [name] * bool(share > _DRIFT_SHARE and chance < _DRIFT_LEVEL / len(series))
    if drifting:
        yield (
            f"Repeats of a decision drift with the order of the calls, in {first_of(drifting)}. If "
            f"the simulator keeps anything from one call to the next, such as a list that is never "
            f"emptied, the answer is wrong. Mend that, and start a new study."
        )


def _explained(table: Floats, points: np.ndarray) -> float:
    """The share of the first column's variance among repeats that the other columns explain."""
    y, clock = np.split(_within(table, points), [1], axis=1)
    left, total = np.square(y - clock @ np.linalg.lstsq(clock, y)[0]).sum(), np.square(y).sum()
    return max(0.0, 1 - left / total) if total > 1e-20 else 0.0


def _within(columns: Floats, points: np.ndarray) -> Floats:
    """Each less its mean at its point."""
    return columns - pd.DataFrame(columns).groupby(points).transform("mean").to_numpy()


def _series(seen: Replications, reader: Reader | None) -> dict[str, Floats]:
    """Each output that the goal reads, with a list as its total."""
    if reader is None:
        return {"the results": seen.means.numpy()}
    columns = reader.columns(seen.outputs)
    return {name: np.nansum(np.atleast_2d(columns[name]), axis=0) for name in reader.used}


def _far_rows(setup: Setup) -> Iterator[str]:
    X = np.array(setup.past.X) if setup.past else setup.prior.observations.X.numpy()
    space = setup.space
    for axis, column in zip(space.axes if space.spatial else (), X.T, strict=False):
        low, high = axis.coordinates[[0, -1]]
        # A narrow range may well have been cut from a wide one, so the rows' own spread counts too.
        width = max(high - low, np.ptp(np.quantile(column, [0.1, 0.5])) * 2 if len(column) else 0)
        far = column[np.maximum(low - column, column - high) > _FAR_OUTSIDE * width]
        if len(far) and width:
            yield (
                f"In data=, {axis.name} is far outside its range of {low:g} to {high:g} in "
                f"{count_of(len(far), 'row')}, such as {far[0]:g}. If that is a typing error, "
                f"correct it, since it can distort the fit."
            )
