"""A problem as a planner who has its structure wrong would state it."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.structured.plan import Plan, Store
from gpovs import Array, Lattice


def misstated(plan: Plan) -> tuple[Lattice, dict[str, Any]]:
    """The space and the goal, in which each item has the inputs of one a third of a list away."""
    outputs, stated = plan.run(plan.tops, np.random.default_rng(0)), plan.goal["depends_on"]
    count = len(outputs[next(iter(stated))])
    arrays = {
        name: Array(len(items), (0, items.axes[0].levels[-1]))
        for name, items in plan.space.arrays.items()
    }
    shelved = isinstance(plan, Store) and not len(plan.caps)
    space = Lattice(
        arrays,
        constants={**plan.space.constants, "other": np.roll(np.eye(count), count // 3, axis=1)},
        constraints=f"size @ (s + q) <= {plan.room}" if shelved else None,
    )
    wrong = {
        name: [f"other @ ({text})" for text in np.atleast_1d(texts)]
        for name, texts in stated.items()
    }
    return space, plan.goal | {"depends_on": wrong}
