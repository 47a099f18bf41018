"""Root finding in one call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Unpack

from gpovs.errors import InputError, check_choice
from gpovs.models.root.belief import RootBelief
from gpovs.models.root.prior import Prior
from gpovs.policies.root.bisection import ProbabilisticBisection
from gpovs.policies.root.policy import RootPolicy, refuse_variance
from gpovs.policies.root.stochastic_approximation import StochasticApproximation
from gpovs.solve.options import Options, Plan, spelt_out
from gpovs.spaces.root.interval import Interval
from gpovs.study.root.result import RootResult
from gpovs.study.running.calls import Simulator

ROOT_POLICIES: dict[str, Callable[[], RootPolicy]] = {
    "bisection": ProbabilisticBisection,
    "approximation": StochasticApproximation,
}


@spelt_out
def find_root(
    simulate: Simulator,
    bounds: Sequence[float] | Interval,
    *,
    budget: int | None = None,
    tolerance: float | None = None,
    target: float | None = None,
    rising: bool | None = None,
    error_probability: float | None = None,
    prior: Prior | None = None,
    policy: RootPolicy | str | None = None,
    **options: Unpack[Options],
) -> RootResult:
    """Find where a simulator's mean, which rises or falls with x, reaches a target.

    Args:
        simulate: `simulate(x, rng)` runs one replication at the number `x`.
        bounds: `(low, high)` for a real x, even if both are whole; a `range` for an integer x,
            whose root is the smallest at which the mean has reached the target; or an `Interval`.
        budget: The most replications to spend.
        tolerance: Stop once the 95% interval reaches no further than this from the answer; on
            whole numbers, 0 asks for a single one. Give a budget too if the mean may sit on the
            target over a stretch, or at a whole number, since no replications can settle that.
        target: The level to reach; by default 0.
        rising: Whether the mean rises with x. By default it is found out.
        error_probability: The chance that one replication falls on the wrong side of the target,
            if that is known and the same at every x. With additive noise it is not.
        prior: Where the root is likely: a distribution from `scipy.stats`, or a function that
            gives a density at x. By default it is uniform.
        policy: "bisection", the default; "approximation"; or a policy object.
    """
    sought = target, rising, error_probability, prior
    plan = plan_root(bounds, *sought, tolerance, policy, budget=budget, **options)
    result = plan.stopping("budget=, or tolerance=").run(simulate)
    assert isinstance(result, RootResult)
    return result


def plan_root(
    bounds: Sequence[float] | Interval,
    target: float | None = None,
    rising: bool | None = None,
    error_probability: float | None = None,
    prior: Prior | None = None,
    tolerance: float | None = None,
    policy: RootPolicy | str | None = None,
    **options: Any,
) -> Plan:
    """The study that `find_root` runs."""
    space = _as_interval(bounds)
    if "direction" in options:
        raise InputError("A root has no direction=. To say which way the mean runs, use rising=.")
    refuse_variance(options.get("variance"))
    if not isinstance(policy, RootPolicy):
        name = "bisection" if policy is None else policy
        check_choice("policy", name, ROOT_POLICIES)
        policy = ROOT_POLICIES[name]()
    if tolerance is not None:
        if not isinstance(policy, ProbabilisticBisection):
            raise InputError("Only bisection narrows its interval to a tolerance=. Give a budget=.")
        policy = replace(policy, tolerance=tolerance)
    given = {
        "target": target,
        "rising": rising,
        "error_probability": error_probability,
        "prior": prior,
    }
    settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if options.get("model") is None:
        options["model"] = RootBelief(space, **settings)
    elif settings:
        raise InputError(f"With model=, {next(iter(settings))}= belongs in its constructor.")
    return Plan(space, direction="maximize", policy=policy, **options)


def _as_interval(bounds: Sequence[float] | Interval) -> Interval:
    if isinstance(bounds, Interval):
        return bounds
    if isinstance(bounds, range):
        if bounds.step != 1 or bounds.stop - bounds.start < 2:
            raise InputError(f"{bounds!r} must count up in ones through at least two integers.")
        return Interval(bounds.start, bounds.stop - 1, integer=True)
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be (low, high), or a range for integers, not {bounds!r}."
        ) from None
    return Interval(low, high)
