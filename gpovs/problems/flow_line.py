"""Three stations in series with exponential service and finite buffers."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

_JOBS_PER_DRAW = 256


@dataclass(frozen=True, kw_only=True)
class FlowLine:
    """A line that starts empty and whose first station never lacks work.

    The stations work at rates `r1`, `r2` and `r3`. The second holds `b1` jobs and the third `b2`,
    counting the one in service. A finished job with nowhere to go blocks its station.
    """

    warm_up: float = 400.0
    run_length: float = 100.0

    def simulate(self, x: Mapping[str, int], rng: np.random.Generator) -> float:
        """The jobs finished per unit time during `run_length`, after the warm-up."""
        end = self.warm_up + self.run_length
        finished = takewhile(lambda time: time <= end, _finish_times(x, rng))
        # A count over a fixed time is unbiased in steady state; the rate of a fixed count is not.
        return sum(time > self.warm_up for time in finished) / self.run_length


def _finish_times(x: Mapping[str, int], rng: np.random.Generator) -> Iterator[float]:
    """When each job leaves the line.

    With service times Tᵢ, job n leaves station i at

        Dᵢ(n) = max(max(Dᵢ₋₁(n), Dᵢ(n - 1)) + Tᵢ(n), Dᵢ₊₁(n - bᵢ)).
    """
    rates = np.array([x["r1"], x["r2"], x["r3"]])
    left_first = 0.0
    left_second = deque([0.0] * x["b1"], maxlen=x["b1"])
    left_third = deque([0.0] * x["b2"], maxlen=x["b2"])
    while True:
        # Job n gets the same draws whatever the design.
        service_times = rng.standard_exponential((_JOBS_PER_DRAW, 3)) / rates
        for first, second, third in service_times.tolist():
            left_first = max(left_first + first, left_second[0])
            left_second.append(max(max(left_first, left_second[-1]) + second, left_third[0]))
            left_third.append(max(left_second[-1], left_third[-1]) + third)
            yield left_third[-1]
