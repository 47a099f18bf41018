"""From a replication's stream to a seed for another library."""

from __future__ import annotations

import numpy as np

from gpovs.errors import InputError


def seed_from(rng: np.random.Generator) -> int:
    """A seed for `random.seed`, `ciw.seed` or a program, drawn from a replication's `rng`.

    It is a plain int, positive and within 32 signed bits, which every common generator accepts.
    """
    if not isinstance(rng, np.random.Generator):
        raise InputError(f"seed_from takes the rng that the simulator was given, not {rng!r}.")
    return int(rng.integers(1, 2**31 - 1))
