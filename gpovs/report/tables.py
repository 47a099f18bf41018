"""The page's tables. Every cell is plain text, which the template escapes."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

from gpovs.models import LatticeGP
from gpovs.report import reading
from gpovs.report.ranking import contenders
from gpovs.report.style import INTERVAL, MOST_NAMED
from gpovs.study.result import Result
from gpovs.study.robust.result import RobustResult
from gpovs.study.standard.result import StandardResult

_MOST_PLACES = 3


@dataclass(frozen=True)
class Table:
    """Columns of text by heading. The first names the row."""

    columns: dict[str, list[str]]
    caption: str = ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def ranking_table(result: Result) -> Table:
    def number(value: float) -> str:
        return result.number(value) if math.isfinite(value) else "–"

    table = contenders(result)
    columns = {
        "Decision": list(table.label),
        f"Estimated {reading.subject(result)}": [number(mean) for mean in table["mean"]],
        INTERVAL: [
            f"{number(low)} to {number(high)}" if math.isfinite(high - low) else "–"
            for low, high in zip(table.low, table.high, strict=True)
        ],
    }
    if isinstance(result, StandardResult):
        columns["Verdict (chance above)"] = [
            f"{'above' if above else 'below'} ({chance:.2f})"
            for above, chance in zip(table.above, table.probability_above, strict=True)
        ]
    columns["Replications"] = [f"{count:,}" for count in table.sample_count]
    remarks = [f"{len(table)} of the {len(result.ranking):,} in result.ranking."]
    remarks *= len(table) < len(result.ranking)
    if isinstance(result, RobustResult):
        remarks.append("Replications are those under each decision's worst scenario.")
    return Table(columns, " ".join(remarks))


def hyperparameter_table(model: LatticeGP) -> Table:
    values = model.hyperparameters()
    texts = [", ".join(f"{x:.4g}" for x in each.flatten().tolist()) for each in values.values()]
    axes = "" if model.space is None else f" The axes, in order: {', '.join(model.space.names)}."
    return Table({"Hyperparameter": list(values), "Value": texts}, f"In the study's units.{axes}")


def failure_table(result: Result) -> Table:
    """The commonest reasons. Those with the same first line count as one, shown by its first."""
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
    return Table(columns, caption + cut * (len(groups) < len(grouped)))


def _some_of(names: list[str]) -> str:
    rest = len(names) - _MOST_PLACES
    return "; ".join(names[:_MOST_PLACES] + [f"and {rest:,} more"] * (rest > 0))
