"""The flow line's exact steady-state throughput."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from gpovs.problems.markov import explore, stationary


def throughput(x: Mapping[str, int]) -> float:
    """The long-run rate of finished jobs: r3 · P(the third station has a job)."""
    generator, output_rates = chain(x)
    return float(stationary(generator) @ output_rates)


def chain(x: Mapping[str, int]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The line's generator matrix and each state's output rate. State 0 is the empty line.

    A state counts the jobs whose next service is at the second station, and at the third. That
    includes a job that is done upstream but blocked there.
    """

    def moves(state: tuple[int, int]) -> Iterator[tuple[tuple[int, int], float]]:
        for_second, for_third = state
        second_blocked = for_third > x["b2"]
        # The job that blocks the second station still takes up one of its places.
        first_blocked = for_second + second_blocked > x["b1"]
        if not first_blocked:
            yield (for_second + 1, for_third), x["r1"]
        if for_second and not second_blocked:
            yield (for_second - 1, for_third + 1), x["r2"]
        if for_third:
            yield (for_second, for_third - 1), x["r3"]

    states, generator = explore((0, 0), moves)
    return generator, np.array([x["r3"] if for_third else 0.0 for _, for_third in states])
