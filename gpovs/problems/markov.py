"""Finite continuous-time Markov chains, for the exact answers."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

State = TypeVar("State", bound=Hashable)


def explore(
    start: State, moves: Callable[[State], Iterable[tuple[State, float]]]
) -> tuple[list[State], NDArray[np.float64]]:
    """The states reachable from `start`, in order of discovery, and their generator matrix.

    `moves(state)` gives each state one jump away with the rate of that jump.
    """
    states, index, jumps = [start], {start: 0}, []
    for origin, state in enumerate(states):  # The list grows as states are discovered.
        for target, rate in moves(state):
            if target not in index:
                index[target] = len(states)
                states.append(target)
            jumps.append((origin, index[target], rate))

    generator = np.zeros((len(states), len(states)))
    for origin, destination, rate in jumps:
        generator[origin, destination] += rate
    return states, generator - np.diag(generator.sum(axis=1))


def stationary(generator: NDArray[np.float64]) -> NDArray[np.float64]:
    """The distribution π with πQ = 0, for an irreducible generator Q.

    As π sums to 1, it is the one solution of π(Q + 11ᵀ) = 1ᵀ.
    """
    return np.asarray(linalg.solve(generator.T + 1, np.ones(len(generator))))


def advance(
    generator: NDArray[np.float64], reward: NDArray[np.float64], duration: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The transition matrix over `duration`, and the mean reward earned from each state.

    One exponential solves the forward equations and integrates them:

        exp(t·[[Q, r], [0, 0]]) = [[exp(tQ), ∫₀ᵗ exp(uQ) r du], [0, 1]].
    """
    augmented = np.vstack([np.column_stack([generator, reward]), np.zeros(len(reward) + 1)])
    solution = linalg.expm(duration * augmented)
    return solution[:-1, :-1], solution[:-1, -1]
