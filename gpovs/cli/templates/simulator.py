"""A sample simulator: when stock falls below s, order up to S. Replace it with your own."""

import json
import random
import sys
from typing import Any

WEEKS = 100


def run_shop(s: int, S: int, seed: int) -> dict[str, float]:
    demand = random.Random(seed)
    stock, cost, short = S, 0.0, 0
    for _ in range(WEEKS):
        if stock < s:
            cost += 32 + 3 * (S - stock)
            stock = S
        stock -= demand.randint(0, 30)
        cost += stock if stock >= 0 else -5 * stock
        short += stock < 0
    return {"cost": cost / WEEKS, "weeks_short": short}


def simulate(x: dict[str, int], rng: Any) -> dict[str, float]:
    """One replication at the point x. Take all randomness from rng, a numpy Generator."""
    import gpovs  # Imported here, so that the command below runs without gpovs.

    return run_shop(x["s"], x["S"], seed=gpovs.seed_from(rng))


# The same model as an external command: python3 simulator.py 10 50 1234
if __name__ == "__main__":
    print(json.dumps(run_shop(*map(int, sys.argv[1:]))))
