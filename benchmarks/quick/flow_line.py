"""The flow line that PyPRS demonstrates, on 57,624 designs."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice

import numpy as np

from gpovs import Lattice
from gpovs.problems import Problem, flow_line_chain
from gpovs.problems.flow_line import _finish_times

_WARM_UP, _COUNTED = 2000, 50


def simulate(x: Mapping[str, int], rng: np.random.Generator) -> float:
    """The rate at which 50 jobs finish, after 2,000 have."""
    times = list(islice(_finish_times(x, rng), _WARM_UP - 1, _WARM_UP + _COUNTED))
    return _COUNTED / (times[-1] - times[0])


def flow_line() -> Problem:
    """`true_mean` is the long-run throughput. The rate of 50 jobs is about 2% higher on average."""
    return Problem(
        name="flow line",
        summary="Share 50 of speed among three stations, and 50 places between two buffers.",
        space=Lattice(
            {**dict.fromkeys(["r1", "r2", "r3"], (1, 48)), "b1": (1, 49), "b2": (1, 49)},
            constraints=["r1 + r2 + r3 == 50", "b1 + b2 == 50"],
        ),
        direction="maximize",
        simulate=simulate,
        budget=500,
        true_mean=flow_line_chain.throughput,
        optimum={"r1": 16, "r2": 17, "r3": 17, "b1": 29, "b2": 21},
    )
