"""The printed lines that compare the answer with the baseline and say what to try next."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from gpovs.policies.gap import LEVEL
from gpovs.policies.prospect import rough_prospect
from gpovs.study.results.steps import steps_at_binding_ends
from gpovs.study.results.wording import estimate_text, some_of
from gpovs.wording import first_of, rounded

if TYPE_CHECKING:
    from gpovs.study.result import Result

# The user knows their own baseline, so a long one is not spelt out.
_LONGEST_NAME = 60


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
    name = name if len(name) <= _LONGEST_NAME else "today's plan"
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


def range_ends(result: Result, *, feasible: bool = True) -> dict[str, str]:
    """The line that advises widening a range, when a better answer may lie beyond its end."""
    if result.belief.pilot_size or not (steps := steps_at_binding_ends(result, feasible=feasible)):
        return {}
    names = first_of([f"{step.axis.name}={step.start!r}" for step in steps], 1)
    sides = {"bottom" if step.up else "top" for step in steps}
    side = sides.pop() if len(sides) == 1 else "end"
    trend = "falling" if result.view.setup.sign < 0 else "rising"
    reason = f"the objective is still {trend}" if feasible else "a target may be met beyond it"
    verb, ranges = ("is", "its range") if len(steps) == 1 else ("are", "their ranges")
    return {"Widen the range": f"{names} {verb} at the {side} of {ranges}, and {reason}"}


def more_replications(result: Result) -> dict[str, str]:
    gap = result.conclusion.gap
    if gap is None or not math.isfinite(gap.bound) or result.view.setup.policy.guarantees:
        return {}
    count, gain = gap.prospect or rough_prospect(gap.mean, result.replications)
    text = f"another {count:,} could gain about {rounded(gain, 2)}"
    return {
        "More replications": text
        if gap.bound and gain
        else "are unlikely to find a better decision"
    }
