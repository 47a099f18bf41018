"""A picture of `evaluate`'s table."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from gpovs.report.panels import Picture
from gpovs.report.style import ESTIMATE, plain

_MEASURES = {
    "reward": "Expected reward",
    "opportunity_cost": "Opportunity cost",
    "pcs": "Probability of correct selection",
    "samples": "Replications",
}


def plot_evaluation(table: pd.DataFrame) -> Figure:
    """Each measure by policy, against the budget if there are several, with two standard errors."""
    figure = Picture(10, 7)
    curves = table["budget"].nunique() > 1
    for ax, (name, title) in zip(figure.subplots(2, 2).flat, _MEASURES.items(), strict=True):
        ax.set_title(title)
        if not curves:
            labels = [plain(label) for label in table["policy"]]
            ax.errorbar(table[name], labels, xerr=2 * table[f"{name}_se"], fmt="o", color=ESTIMATE)
            ax.set_ylim(len(labels) - 0.5, -0.5)
            continue
        for label, rows in table.groupby("policy", sort=False):
            errors = 2 * rows[f"{name}_se"]
            ax.errorbar(rows["budget"], rows[name], errors, marker=".", label=plain(label))
        ax.set_xlabel("budget")
    if curves:
        figure.axes[-1].legend()
    figure.supxlabel("Bars show two standard errors.", fontsize="small")
    return figure
