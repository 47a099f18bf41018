"""A closing stage: a guarantee among an optimization's finalists."""

from __future__ import annotations

import zlib
from dataclasses import replace
from typing import Unpack

from gpovs.errors import InputError, check_count
from gpovs.policies.policy import Policy
from gpovs.solve.options import Options, spelt_out
from gpovs.solve.selection.select import select_best
from gpovs.study.result import Result
from gpovs.study.running.calls import Simulator


@spelt_out
def confirm(
    simulate: Simulator,
    result: Result,
    *,
    delta: float,
    finalists: int = 5,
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
        delta: The smallest difference worth detecting.
        finalists: How many of the leaders take part, up to 20 on a lattice.
        confidence: The probability of the guarantee; by default 0.95.
        budget: The most replications to spend. If it cuts the guarantee short, none holds.
        common_random_numbers: Whether the finalists share streams. By default they do, unless
            `variance` or `policy` is given.
        outcome_range: As for `select_best`.
        policy: As for `select_best`.
        direction: By default, the result's own.
    """
    if type(result) is not Result:
        raise InputError(
            "confirm compares plain means: give it a result of minimize, maximize or select_best "
            "that has no subject_to."
        )
    study, count = result.view.setup, check_count("finalists", finalists)
    leaders = [study.space.decode(row) for row in result.conclusion.X[:count].tolist()]
    # The streams that made these the leaders must not judge them.
    options["seed"] = zlib.crc32(f"confirm {options.get('seed', study.seed)}".encode())
    options.setdefault("output", study.output)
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
        policy=policy,
        **options,
    )
    claim = (closing.guarantee or "").replace("The answer", "the answer")
    among = f"Among these {len(leaders)} finalists only: {claim}"
    return replace(
        closing, guarantee=closing.guarantee and among, label=study.space.describe(closing.best)
    )
