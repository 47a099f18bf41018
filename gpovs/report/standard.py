"""A picture of a comparison with a standard."""

from __future__ import annotations

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.report.slices import Slice
from gpovs.report.style import ANSWER, ESTIMATE, TRUTH, plain
from gpovs.spaces import Lattice
from gpovs.study.result import Result
from gpovs.study.standard_result import StandardResult

_MOST_NAMED = 40


def plot_standard(result: Result) -> Figure:
    """Estimates against the threshold, chances of being above, and where replications went.

    A lattice of more than two axes is cut through the point whose side is the least certain.
    """
    if not isinstance(result, StandardResult):
        raise InputError("plot_standard needs the result of compare_to_standard.")
    figure = _lattice(result) if isinstance(result._study.space, Lattice) else _list(result)
    figure.suptitle(
        f"{len(result.above):,} of {len(result.ranking):,} above {result._standard()} after "
        f"{result.replications:,} replications; "
        f"{result.expected_misclassified:,.2f} expected to be misclassified"
    )
    return figure


def _list(result: StandardResult) -> Figure:
    table = result.ranking
    named, rows = len(table) <= _MOST_NAMED, np.arange(1, len(table) + 1)
    figure = Figure(figsize=(11, 2 + 0.2 * min(len(table), _MOST_NAMED)), layout="constrained")
    means, chances, counts = figure.subplots(1, 3, sharey=True, width_ratios=(2, 1, 1))
    for label, colour, side in (("above", ESTIMATE, table.above), ("below", ANSWER, ~table.above)):
        part, at = table[side], rows[side]
        means.hlines(at, part.low, part.high, color=colour, alpha=0.5)
        means.plot(part["mean"], at, "o", ms=5 if named else 1.5, color=colour, label=label)
        chances.plot(part.probability_above, at, "o", ms=5 if named else 1.5, color=colour)
        counts.hlines(at, 0, part.sample_count, color=colour, lw=6 if named else 1)
    means.vlines(table.threshold, rows - 0.5, rows + 0.5, color=TRUTH, lw=1, label="threshold")
    means.set(title="Mean and 95% interval", xlabel=plain(result._output))
    means.set_ylim(len(table) + 0.5, 0.5)
    if named:
        labels = [textwrap.fill(str(x), 40, max_lines=1) for x in table.iloc[:, 0]]
        means.set_yticks(rows, map(plain, labels))
    else:
        means.set_ylabel("alternatives, from the likeliest to be above")
    chances.set(title="Probability of being above", xlim=(-0.05, 1.05))
    chances.axvline(0.5, color=TRUTH, lw=1, ls=":")
    counts.set(title="Replications", xlim=(0, None))
    counts.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _lattice(result: StandardResult) -> Figure:
    space, X, table = result._study.space, result._conclusion.X.numpy(), result.ranking
    doubtful = (table.probability_above - 0.5).abs().argmin()
    plane = Slice(space, space.decode(X[doubtful]))
    # The table runs by probability, and the plane's points in the lattice's order.
    index = pd.MultiIndex.from_arrays(X.T)
    table = table.iloc[index.get_indexer(pd.MultiIndex.from_arrays(plane.points.T))]
    figure = Figure(figsize=(12, 5), layout="constrained")
    margins, chances = figure.subplots(1, 2)
    plane.draw(margins, (table["mean"] - table.threshold).to_numpy(), "RdBu", CenteredNorm())
    if len(plane.dims) == 1:
        margins.axhline(0, color=TRUTH, lw=1)
    margins.set_title(plain(f"Estimated mean less the threshold{plane.caption}"))
    plane.draw(chances, table.probability_above.to_numpy(), "RdBu", Normalize(0, 1))
    chances.set_title(plain(f"Probability of being above{plane.caption}"))
    _mark_samples(margins, plane, table.sample_count.to_numpy())
    return figure


def _mark_samples(ax: Axes, plane: Slice, counts: NDArray[np.int64]) -> None:
    sizes = 16 * counts / max(1.0, counts.max() / 25)
    label = "simulated (area shows replications)"
    plane.mark(ax, plane.points, s=sizes, color=TRUTH, alpha=0.6, linewidths=0, label=label)
    ax.figure.legend(loc="outside lower left", frameon=False)
