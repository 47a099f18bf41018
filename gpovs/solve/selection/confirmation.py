"""A closing stage: a guarantee among an optimization's finalists."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import torch

from gpovs import constants
from gpovs.errors import InputError, check_count
from gpovs.goals.goal import Goal
from gpovs.policies.policy import Policy
from gpovs.solve.options import Options, spelt_out
from gpovs.solve.selection.select import select_best
from gpovs.spaces.alternatives import Designs
from gpovs.spaces.lattice.shortlist import Shortlist
from gpovs.study.limited_result import LimitedResult
from gpovs.study.result import Result
from gpovs.study.running.calls import Simulator
from gpovs.study.setup.defaults import encoded_plans


@spelt_out
def confirm(
    simulate: Simulator,
    result: Result,
    *,
    delta: float | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    finalists: int = 5,
    include: Sequence[Any] | pd.DataFrame | None = None,
    confidence: float | None = None,
    budget: int | None = None,
    common_random_numbers: bool | None = None,
    outcome_range: tuple[float, float] | None = None,
    policy: Policy | str | None = None,
    direction: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Choose among the leaders of a `result` by fresh replications, with a guarantee among them.

    Args:
        simulate: The same simulator.
        result: From `minimize`, `maximize` or `select_best`.
        delta: The smallest difference worth detecting. An exact objective needs none.
        tolerance: With limits, by how much a mean must miss or meet its limit for that to matter:
            one number, or a dict by what is limited. By default, a fifth of a replication's
            standard deviation at the result's answer.
        finalists: How many of the leaders take part, up to 20 on a lattice. Under limits, up to
            half of them are better plans that were tried but not proved to be feasible.
        include: Decisions that take part as well.
        confidence: The probability of the guarantee; by default 0.95.
        budget: The most replications to spend. If it cuts the guarantee short, none holds.
        common_random_numbers: Whether the finalists share streams. By default they do, unless
            `variance` or `policy` is given.
        outcome_range: As for `select_best`.
        policy: As for `select_best`.
        direction: By default, the result's own.
    """
    if type(result) not in (Result, LimitedResult):
        raise InputError("confirm needs a result of minimize, maximize or select_best.")
    study, count = result.view.setup, check_count("finalists", finalists)
    unproved = _unproved(result, count // 2) if isinstance(result, LimitedResult) else []
    rows = [*result.conclusion.X[: count - len(unproved)].tolist(), *unproved]
    included = [] if include is None else encoded_plans("include", include, study.space)
    points = list(dict.fromkeys([*map(tuple, rows), *included]))
    leaders: Any = [study.space.decode(point) for point in points]
    if isinstance(result, LimitedResult) and tolerance is None:
        tolerance = _usual_tolerances(result)
    elif delta is None and tolerance is None:
        raise InputError("confirm needs delta=, the smallest difference worth detecting.")
    if study.space.arrays or study.space.constants:
        leaders = Shortlist(study.space, points)
    elif isinstance(study.space, Designs) or (study.goal.limits and study.space.spatial):
        leaders = Designs(leaders)
    # Fresh streams, since those on which the finalists were chosen would favour them.
    options["seed"] = zlib.crc32(f"confirm {options.get('seed', study.seed)}".encode())
    if not options.keys() & {"output", "objective"}:
        options |= {"output": study.goal.output, "objective": _objective_of(study.goal)}
    options.setdefault("subject_to", study.goal.subject_to)
    if common_random_numbers is None:
        common_random_numbers = policy is None and "variance" not in options
    closing = select_best(
        simulate,
        leaders,
        direction=direction or study.direction,
        budget=budget,
        delta=delta,
        confidence=confidence,
        common_random_numbers=common_random_numbers,
        outcome_range=outcome_range,
        tolerance=tolerance,
        policy=policy,
        **options,
    )
    claim = (closing.guarantee or "").replace("The answer", "the answer").replace("With", "with", 1)
    among = f"Among these {len(leaders)} finalists only: {claim}"
    return replace(
        closing, guarantee=closing.guarantee and among, label=study.space.describe(closing.best)
    )


@torch.no_grad()
def _unproved(result: LimitedResult, count: int) -> list[list[float]]:
    """The tried decisions that would gain the most over the answer, on average, if feasible."""
    model, space = result.view.setup.signed(result.belief), result.space
    X = torch.from_numpy(space.feasible(model.observations.X.numpy()))
    X = X[~(X[:, None] == result.conclusion.X[:1]).all(dim=-1).any(dim=1)]
    if not len(X) or not result.feasible:
        return []
    gains, chances = model.promise(X) - model.promise(result.conclusion.X[:1]), model.chances(X)
    order = (gains * chances).argsort(descending=True, stable=True)
    return X[order[((gains > 0) & (chances >= constants.WORTH_CONFIRMING))[order]][:count]].tolist()


def _objective_of(goal: Goal) -> str | Callable[[Any], float] | None:
    if goal.formula or not (exact := goal.exact):
        return goal.formula.text if goal.formula else None
    return lambda x: float(exact(np.array([goal.space.encode(x)]))[0])


def _usual_tolerances(result: LimitedResult) -> dict[str, float]:
    """Default tolerances. They use earlier results, as a guarantee must be fixed in advance."""
    model, found = result.belief, dict[str, float]()
    deviations = model.deviations(result.conclusion.X[:1]).nan_to_num(0, 0) / model.scales
    for term, deviation in zip(result.belief.limits, deviations.tolist(), strict=True):
        usual = max(deviation / 5, 1e-6 * abs(term.bound) or 1e-12)
        label = term.as_written().formula.label
        found[label] = max(found.get(label, 0), float(f"{usual:.2g}"))
    return found
