"""Pictures of a search for a root."""

from gpovs.report.root.presenter import plot_root as plot_root
