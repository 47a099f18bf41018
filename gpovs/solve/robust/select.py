"""Robust selection in one call, and its average-case evaluation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pandas as pd
import torch
from torch import Tensor

from gpovs.errors import InputError, check_choice, check_count
from gpovs.models import BlockNormal
from gpovs.policies import Robust
from gpovs.solve.options import Options, Plan, spelt_out
from gpovs.spaces import Lattice
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.study.batch import averages, run_batch
from gpovs.study.job import generator
from gpovs.study.result import Result
from gpovs.study.running.calls import Simulator
from gpovs.study.setup.defaults import resolve_policy
from gpovs.study.study import DIRECTIONS


@spelt_out
def select_robust(
    simulate: Simulator,
    alternatives: Lattice | Sequence[Any],
    scenarios: Sequence[Any],
    *,
    direction: str,
    budget: int | None = None,
    policy: Robust | str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Find the alternative whose worst mean over the scenarios is the best.

    With `subject_to`, the limits must hold under every scenario. `baseline` and `start` are
    decisions, and are simulated under each.

    Args:
        simulate: `simulate(x, scenario, rng)` runs one replication.
        alternatives: A list of any distinct objects, or a `Lattice`.
        scenarios: A list of any distinct objects, such as input distributions.
        direction: "minimize" or "maximize".
        budget: The replications to spend.
        policy: A `Robust`, or the name of its rule. By default, "kg". `Robust(weights=...)` seeks
            the best weighted mean in place of the best worst case.
    """
    space = Scenarios(alternatives, scenarios)
    return Plan(space, direction=direction, budget=budget, policy=policy, **options).run(simulate)


def evaluate_robust(
    policies: Mapping[str, Robust | str] | Sequence[str],
    prior: BlockNormal,
    *,
    direction: str,
    budget: int | Sequence[int],
    runs: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Compare robust policies on problems drawn from a `prior` with known noise, like `evaluate`.

    The measures are of the worst case. `noc` is Zhang and Ding's normalized opportunity cost: it
    is divided by the root mean square distance of all the true means from the best worst case.
    """
    entries = policies if isinstance(policies, Mapping) else {name: name for name in policies}
    budgets = [budget] if isinstance(budget, int) else budget
    return pd.DataFrame(
        {"policy": label, "budget": limit}
        | averages(robust_runs(entry, prior, direction, limit, runs, seed))
        for label, entry in entries.items()
        for limit in budgets
    )


def robust_runs(
    named: Robust | str, prior: BlockNormal, direction: str, budget: int, runs: int, seed: int
) -> dict[str, Tensor]:
    """Each of `evaluate_robust`'s measures for every run."""
    check_choice("direction", direction, DIRECTIONS)
    if not isinstance(prior, BlockNormal) or prior.fits_prior or prior.fits_noise:
        raise InputError(
            "Problems are drawn from a BlockNormal with its mean, covariance and noise."
        )
    space = Scenarios(*map(range, prior.shape))
    policy = resolve_policy(named, space)
    policy.check(prior)
    sign, model = (1, prior) if direction == "maximize" else (-1, prior.negated())
    truth = model.draw(check_count("runs", runs, least=2), generator(f"{seed} problems"))
    limit, rng = check_count("budget", budget), generator(f"{seed} noise")
    merits, samples = run_batch(policy, space, model, truth, model.noises(), budget=limit, rng=rng)
    worst = truth.unflatten(-1, prior.shape).amin(dim=-1)
    best, reward = worst.amax(dim=-1), worst[torch.arange(runs), merits.argmax(dim=-1)]
    return {
        "reward": sign * reward,
        "opportunity_cost": best - reward,
        "noc": (best - reward) / (truth - best[:, None]).square().mean(dim=-1).sqrt(),
        "pcs": reward == best,
        "samples": samples,
    }
