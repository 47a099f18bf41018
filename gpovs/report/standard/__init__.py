"""Pictures of a comparison with a standard."""

from gpovs.report.standard.presenter import plot_standard as plot_standard
