"""Pictures of studies and evaluations, as matplotlib figures."""

from gpovs.report.evaluation import plot_evaluation

__all__ = ["plot_evaluation"]
