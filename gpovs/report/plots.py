"""The pictures that any kind of result may be asked for."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure

from gpovs.errors import InputError
from gpovs.report.fit import NOTHING_TO_CHECK, fit_section
from gpovs.report.panels import Panel, figure_of
from gpovs.report.presenter import present
from gpovs.study.result import Result


def plot_ranking(result: Result) -> Figure:
    """The answer and its runners-up, with intervals; against a standard, the closest calls."""
    return _plot(present(result).ranking(), "A root has no runners-up. Use plot_root.")


def plot_surface(result: Result) -> Figure:
    """The estimated mean over a lattice; above two axes, on up to six slices through the answer."""
    return _plot(present(result).surface(), "Only a study of a Lattice has a surface to draw.")


def plot_progress(result: Result) -> Figure:
    """The answer's estimate and interval, recomputed at up to 19 moments of the study.

    For a comparison with a standard, it is the expected number of wrong verdicts.
    """
    lacking = "Nothing has been simulated yet, so there is no progress."
    return _plot(present(result).progress(), lacking)


def plot_effort(result: Result) -> Figure:
    """The most simulated decisions, and how the replications spread over all of them."""
    return _plot(present(result).effort(), "Nothing has been simulated yet, so there is no effort.")


def plot_fit(result: Result) -> Figure:
    """A Gaussian process's leave-one-out predictions, and whether the noise looks normal."""
    return _plot(fit_section(present(result).result).panels, NOTHING_TO_CHECK)


def _plot(panels: Sequence[Panel], lacking: str) -> Figure:
    """The panels as one figure. If there are none, `lacking` tells the user why."""
    if not panels:
        raise InputError(lacking)
    return figure_of(panels)
