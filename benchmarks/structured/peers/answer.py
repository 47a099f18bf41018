"""What every method of the race returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Answer(NamedTuple):
    """The plan that a method chose, and whether it says that the plan meets every limit."""

    levels: np.ndarray
    called_feasible: bool


# From a plan, a budget of replications and a generator. Some take only one kind of plan.
Peer = Callable[[Any, int, np.random.Generator], Answer]
