"""A picture of a robust selection."""

from __future__ import annotations

import numpy as np
import torch
from matplotlib.figure import Figure

from gpovs.report.style import ANSWER, plain, shortened
from gpovs.study.result import Result

_MOST = 12


@torch.no_grad()
def plot_robust(result: Result) -> Figure:
    """The leading alternatives' means under each scenario, and where the replications went."""
    space, conclusion = result._study.space, result._conclusion
    leaders, width = conclusion.X[:_MOST], len(space.scenarios)
    pairs = leaders[:, None].repeat(1, width, 1)
    pairs[..., -1] = torch.arange(width)
    means = result.model.marginals(pairs.flatten(0, 1))[0].reshape(-1, width)
    counts = result._study._state.ledger.tallies(pairs.flatten(0, 1).tolist())[0].reshape(-1, width)

    figure = Figure(figsize=(11, 2.2 + 0.35 * len(leaders)), layout="constrained")
    values, effort = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    rows = np.arange(len(leaders))
    for j, scenario in enumerate(space.scenarios.labels):
        values.plot(means[:, j], rows, "o", ms=5, label=shortened(scenario))
        effort.barh(rows, counts[:, j], left=counts[:, :j].sum(axis=1))
    subject = "worst case" if result._study._state.setup.policy.weights is None else "average"
    ends = conclusion.low[:_MOST], conclusion.high[:_MOST]
    values.hlines(rows, *ends, color="0.85", lw=9, zorder=0, label=f"95% interval of the {subject}")
    values.plot(conclusion.mean[:_MOST], rows, "k|", ms=13, label=f"expected {subject}")
    labels = [space.decisions.describe(space.decode(row)[0]) for row in leaders.tolist()]
    values.set_yticks(rows, [shortened(label) for label in labels])
    values.get_yticklabels()[0].set(color=ANSWER, weight="bold")
    values.set(title="Posterior mean under each scenario", xlabel=plain(result._output))
    values.invert_yaxis()
    effort.set(title="Replications")
    figure.legend(loc="outside lower center", ncols=min(width + 2, 6), frameon=False)
    return figure
