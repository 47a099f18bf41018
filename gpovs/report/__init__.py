"""Pictures of studies, fits and evaluations, as matplotlib figures or as one HTML page."""

from gpovs.report.evaluation import plot_evaluation
from gpovs.report.frontier import plot_frontier
from gpovs.report.lattice.fit_page import write_fit_report
from gpovs.report.limits import plot_limits
from gpovs.report.page import write_report
from gpovs.report.plots import plot_effort, plot_fit, plot_progress, plot_ranking, plot_surface
from gpovs.report.robust import plot_robust
from gpovs.report.root import plot_root
from gpovs.report.standard import plot_standard

__all__ = [
    "plot_effort",
    "plot_evaluation",
    "plot_fit",
    "plot_frontier",
    "plot_limits",
    "plot_progress",
    "plot_ranking",
    "plot_robust",
    "plot_root",
    "plot_standard",
    "plot_surface",
    "write_fit_report",
    "write_report",
]
