"""The page's tables. Every cell is plain text, which the template escapes."""

from __future__ import annotations

import math
from collections import defaultdict

import pandas as pd

from gpovs.report.panels import Section, Table
from gpovs.report.style import INTERVAL, MOST_NAMED
from gpovs.study.result import Result

_MOST_PLACES = 3


def ranking_table(result: Result, table: pd.DataFrame, **extra: list[str]) -> Table:
    """Some `named` rows of the ranking, with any `extra` columns before the last."""

    def number(value: float) -> str:
        return result.number(value) if math.isfinite(value) else "–"

    means = [number(mean) for mean in table["mean"]]
    estimated = {
        f"Estimated {result.conclusion.subject}": means,
        INTERVAL: [
            f"{number(low)} to {number(high)}" if math.isfinite(high - low) else "–"
            for low, high in zip(table.low, table.high, strict=True)
        ],
    }
    columns = {
        "Decision": list(table.label),
        **({"Objective": means} if result.view.setup.goal.exact else estimated),
        **extra,
        "Replications": [f"{count:,}" for count in table.sample_count],
    }
    cut = f"{len(table)} of the {len(result.ranking):,} in result.ranking."
    return Table(columns, cut * (len(table) < len(result.ranking)))


def failure_section(result: Result) -> Section:
    """The commonest reasons. Those with the same first line count as one, shown by its first."""
    if result.failures.empty:
        return Section("Failures", "No call to the simulator failed.")
    space, view = result.space, result.view
    grouped = defaultdict(list)
    for attempt in view.attempts[: len(result.failures)]:
        grouped[attempt.reason.partition("\n")[0]].append(attempt)
    groups = sorted(grouped.values(), key=len, reverse=True)[:MOST_NAMED]
    places = [
        list(dict.fromkeys(space.describe(view.job(each.job).x) for each in group))
        for group in groups
    ]
    columns = {
        "Reason": [group[0].reason for group in groups],
        "Where": [_some_of(names) for names in places],
        "Calls": [f"{len(group):,}" for group in groups],
        "Lost": [f"{sum(each.lost for each in group):,}" for group in groups],
    }
    cut = f" These are the {len(groups)} commonest of {len(grouped):,} reasons."
    caption = "A replication is lost once its retries have failed too."
    return Section("Failures", table=Table(columns, caption + cut * (len(groups) < len(grouped))))


def _some_of(names: list[str]) -> str:
    rest = len(names) - _MOST_PLACES
    return "; ".join(names[:_MOST_PLACES] + [f"and {rest:,} more"] * (rest > 0))
