"""A closing stage: a guarantee among an optimization's finalists."""

from __future__ import annotations

import zlib
from dataclasses import replace
from typing import Any

from gpovs.errors import InputError, check_count
from gpovs.solve.selection.select import select_best
from gpovs.study.result import Result
from gpovs.study.running.calls import Simulator


def confirm(
    simulate: Simulator, result: Result, *, delta: float, finalists: int = 5, **options: Any
) -> Result:
    """Choose among the leaders of a `result` by fresh replications, with a guarantee among them.

    Args:
        simulate: The same simulator.
        result: From `minimize`, `maximize` or `select_best`.
        delta: The smallest difference worth detecting.
        finalists: How many of the leaders take part, up to 20 on a lattice.
        **options: `confidence`, and any other keyword of `select_best`. Common random numbers are
            on unless `variance` or `policy` is given.
    """
    if type(result) is not Result:
        raise InputError(
            "confirm compares plain means: give it a result of minimize, maximize or select_best "
            "that has no subject_to."
        )
    study, count = result.view.setup, check_count("finalists", finalists)
    leaders = [study.space.decode(row) for row in result.conclusion.X[:count].tolist()]
    defaults = {
        # The streams that made these the leaders must not judge them.
        "seed": zlib.crc32(f"confirm {options.pop('seed', study.seed)}".encode()),
        "direction": study.direction,
        "output": study.output,
        "common_random_numbers": not options.keys() & {"variance", "policy"},
    }
    closing = select_best(simulate, leaders, delta=delta, **defaults | options)
    among = f"Among these {len(leaders)} finalists only: {closing.guarantee}"
    return replace(
        closing, guarantee=closing.guarantee and among, label=study.space.describe(closing.best)
    )
