"""Pictures of a robust selection."""

from gpovs.report.robust.presenter import plot_robust as plot_robust
