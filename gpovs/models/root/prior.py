"""What is believed of a root before any replication."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import stats

from gpovs.errors import InputError
from gpovs.numerics.root.piecewise import Array, PiecewiseDensity
from gpovs.spaces.root.interval import Interval

# How far the prior reaches past each end, as a share of the range.
_MARGIN = 0.05
# This share of a user's prior is spread evenly, so that the data can overrule a wrong one.
_EVEN = 0.01
_CELLS = 200

# The `edges` of some cells that fill the range, and their `masses`.
Table = Mapping[str, Sequence[float]]


class Distribution(Protocol):
    def cdf(self, x: Any, /) -> Any: ...


Prior = Distribution | Callable[[Any], float] | Table


def tabulated(prior: Prior | None, space: Interval) -> Table | None:
    """A distribution or a density function, cut to the range, in the form that a file can hold."""
    if prior is None or (isinstance(prior, Mapping) and prior.keys() == {"edges", "masses"}):
        return prior
    if prior is getattr(stats, name := str(getattr(prior, "name", "")), None):
        raise InputError(f"The prior has no parameters. Give them, as in scipy.stats.{name}(...).")
    edges = _cell_edges(np.linspace(space.low, space.high, _CELLS + 1), space)
    if hasattr(prior, "cdf"):
        # A narrow prior on a wide range needs narrow cells.
        for _ in range(3):
            shares = _normalized(np.diff(_values(prior.cdf, edges)), space).cumsum()
            quantiles = np.interp(np.linspace(0, 1, _CELLS // 4), np.append(0, shares), edges)
            edges = _cell_edges(np.append(edges, quantiles), space)
        masses = np.diff(_values(prior.cdf, edges))
    elif callable(prior):
        middles = edges[:-1] + np.diff(edges) / 2
        points = [space.decode([each]) for each in (np.ceil(middles) if space.integer else middles)]
        masses = _values(lambda x: [prior(each) for each in x], points) * np.diff(edges)
    else:
        raise InputError(
            f"prior must be a distribution such as scipy.stats.norm(3, 1), or a function that "
            f"gives the density at x, not {prior!r}."
        )
    return {"edges": edges.tolist(), "masses": _normalized(masses, space).tolist()}


def prior_density(table: Table | None, space: Interval) -> PiecewiseDensity:
    """The density on the range, and on a margin past each end that stands for there being no root.

    The margins are as likely under every table as under none, which is the uniform prior.
    """
    low, high = space.low, space.high
    edges, heights = np.array([low, high]), np.ones(1)
    if table is not None:
        edges = np.array(table["edges"])
        heights = _EVEN + (1 - _EVEN) * np.array(table["masses"]) * (high - low) / np.diff(edges)
    least = 1.0 if space.integer else 2 * math.ulp(max(abs(low), abs(high)))
    margin = max(_MARGIN * (high - low), least)
    edges = np.concatenate([[low - margin], edges, [high + margin]])
    return PiecewiseDensity(edges, np.pad(np.log(heights), 1))


def _cell_edges(points: Array, space: Interval) -> Array:
    """Sorted, distinct cell edges. On integers, the cell (k − 1, k] stands for k."""
    return np.unique(points.round() if space.integer else points)


def _values(function: Callable[[Any], Any], points: Any) -> Array:
    try:
        return np.asarray(function(points), dtype=np.float64).reshape(len(points))
    except (TypeError, ValueError) as error:
        raise InputError(f"The prior must give one number at each x, but: {error}") from error


def _normalized(masses: Array, space: Interval) -> Array:
    # A distribution function can fall by a rounding error.
    if not np.isfinite(masses).all() or masses.min() < -1e-9 * abs(masses).max():
        raise InputError(f"The prior is negative or not finite somewhere among the {space!r}.")
    if not masses.any():
        raise InputError(
            f"The prior gives no weight to the {space!r}. If its peak is very narrow, "
            f"give a distribution such as scipy.stats.norm(3, 0.01) rather than a function."
        )
    return masses.clip(min=0) / masses.clip(min=0).sum()
