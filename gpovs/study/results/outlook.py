"""The printed lines on how an answer stands against the baseline, and the best there may be."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from gpovs.policies.gap import LEVEL
from gpovs.study.results.wording import estimate_text, rounded, some_of

if TYPE_CHECKING:
    from gpovs.study.result import Result


def against_baseline(result: Result) -> dict[str, str]:
    baseline, gain = result.view.setup.baseline, result.improvement
    if baseline is None or gain is None:
        return {}
    if list(baseline) == result.conclusion.X[0].tolist():
        return {"Against the baseline": "this is the baseline; nothing better was found"}
    side, ends = ("better", gain.interval) if gain.mean >= 0 else ("worse", gain.interval[::-1])
    sign = 1 if gain.mean >= 0 else -1
    amount = estimate_text(abs(gain.mean), sign * ends[0] + 0.0, sign * ends[1] + 0.0)
    name = result.space.describe(result.space.decode(baseline))
    text = f"{side} by {amount} than {name}" if gain.mean else f"the same as {name}: {amount}"
    unseen = f"{name} has not been simulated yet"
    if result.estimates.baseline_is_unusable:
        unseen = f"{name} never gave a usable result, so no gain is stated"
    return {"Against the baseline": unseen if math.isnan(gain.mean) else text}


def not_ruled_out(result: Result) -> dict[str, str]:
    rivals, left = result.conclusion.rivals, result.contenders
    if not (rivals and left) or len(rivals.X) < 2 or not math.isfinite(result.interval[0]):
        return {}
    named = f"{some_of(len(rivals.X), left, result.space.decisions.describe)} ({LEVEL:.0%} sure)"
    return {
        "Could be the best": named if len(left) < len(rivals.X) else f"any of the {len(left):,}"
    }


def more_replications(result: Result) -> dict[str, str]:
    gap = result.conclusion.gap
    if gap is None or not math.isfinite(gap.bound) or result.view.setup.policy.guarantees:
        return {}
    text = f"could gain about {rounded(gap.mean, 2)}, and at most {rounded(gap.bound)}"
    if not gap.bound:
        text = "are unlikely to find a better decision"
    return {"More replications": f"{text} ({LEVEL:.0%} sure)"}
