"""Where a study stands, in words or as JSON."""

from __future__ import annotations

from typing import Any

import pandas as pd

from gpovs.io.tables.export import to_json
from gpovs.study.frontier_result import FrontierResult
from gpovs.study.result import Result
from gpovs.study.view import StudyView
from gpovs.wording import count_of

_ANSWER = ("best", "mean", "interval", "sample_mean", "sample_count", "guarantee", "notes")
# The attributes that only some kinds of result have.
_EXTRAS = (
    *("worst_scenario", "above", "below", "expected_misclassified", "found", "rising"),
    *("feasible", "probability_feasible"),
)


def print_summary(view: StudyView, result: Result | None, as_json: bool) -> None:
    counts = {
        "replications": view.told,
        "open": len(view.open),
        "failures": len(view.attempts),
        "lost": view.lost,
    }
    if as_json:
        print(to_json(counts | _answer(result)))
        return
    print("No results yet." if result is None else result)
    if result is None and counts["failures"]:
        print(f"Failed calls: {counts['failures']:,}. Last: {view.attempts[-1].reason}")
    if counts["open"]:
        print(
            f"Planned, with no result yet: {count_of(counts['open'], 'job')}. The next `gpovs run` "
            f"or `gpovs ask` starts there, if the budget allows."
        )


def _nested(table: pd.DataFrame) -> dict[Any, Any]:
    """A table as a dict by row name, nested by scenario if the index has two levels."""
    if table.index.nlevels == 1:
        return table.to_dict("index")
    groups = table.groupby(level=0, sort=False)
    return {str(name): _nested(rows.droplevel(0)) for name, rows in groups}


def _answer(result: Result | None) -> dict[str, Any]:
    if result is None:
        return dict.fromkeys([*_ANSWER, "ranking"])
    answer = {name: getattr(result, name) for name in _ANSWER + _EXTRAS if hasattr(result, name)}
    setup = result.view.setup
    if setup.policy.seeks_best:
        gain = result.improvement
        answer |= {"gap_bound": result.gap_bound, "improvement": gain and gain._asdict()}
    if result.comparisons is not None:
        answer |= {
            "contenders": result.contenders,
            "comparisons": result.comparisons.to_dict("records"),
        }
    if isinstance(result, FrontierResult):
        answer["frontier"] = result.frontier.to_dict("records")
    elif setup.policy.seeks_best:
        answer["outputs"] = _nested(result.outputs)
    return answer | {"details": result.details, "ranking": result.ranking.to_dict("records")}
