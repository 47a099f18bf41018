"""Pictures of studies and evaluations, as matplotlib figures."""

from gpovs.report.evaluation import plot_evaluation
from gpovs.report.robust import plot_robust
from gpovs.report.root import plot_root
from gpovs.report.standard import plot_standard

__all__ = ["plot_evaluation", "plot_robust", "plot_root", "plot_standard"]
