"""The printed advice: whether to widen a range, and how many more replications to run."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm

import gpovs
from gpovs.models import IndependentNormal
from gpovs.observations import Observations
from gpovs.policies.gap import gap_of
from gpovs.spaces.alternatives import Alternatives


def advice(outputs, levels, direction="minimize", **goal):
    rng = np.random.default_rng(0)
    rows = [
        {"n": n} | {name: y + rng.normal(0, 0.05) for name, y in outputs(n).items()}
        for n in [*levels] * 3
    ]
    space, data = gpovs.Lattice({"n": levels}), pd.DataFrame(rows)
    study = gpovs.Study(space, direction=direction, data=data, seed=0, **goal)
    return study.result().outlook().get("Widen the range")


@pytest.mark.parametrize(
    ("best", "levels", "said"),
    [
        (15, range(3, 10), "n=9 is at the top of its range, and the objective is still falling"),
        (0, range(3, 10), "n=3 is at the bottom of its range, and the objective is still falling"),
        (6, range(3, 10), None),
        (-5, range(7), None),
    ],
)
def test_an_end_is_named_where_the_cost_still_falls_unless_it_is_natural(best, levels, said):
    assert advice(lambda n: {"cost": (n - best) ** 2}, levels, output="cost") == said


def test_a_profit_is_still_rising():
    said = advice(lambda n: {"profit": n}, range(3, 10), "maximize", output="profit")
    assert said == "n=9 is at the top of its range, and the objective is still rising"


@pytest.mark.parametrize(
    ("cap", "said"),
    [
        (20, "n=5 is at the bottom of its range, and the objective is still falling"),
        (12.5, None),  # One fewer would wait 15.
        (4, "n=11 is at the top of its range, and a target may be met beyond it"),
    ],
)
def test_under_a_limit_an_end_is_named_only_if_going_further_would_help(cap, said):
    goal = {"objective": "n", "subject_to": f"wait <= {cap}"}
    assert advice(lambda n: {"wait": 60 / n}, range(5, 12), **goal) == said


@pytest.mark.rough
def test_an_array_at_its_ends_takes_one_short_line():
    space = gpovs.Lattice({"stock": gpovs.Array(6, (2, 4))})
    result = gpovs.maximize(
        lambda x, rng: {"sold": x["stock"] + rng.normal(0, 0.01, 6)},
        space,
        objective="sum(sold)",
        depends_on={"sold": "stock"},
        start=[{"stock": [4] * 6}],
        budget=16,
        seed=0,
    )
    assert result.outlook()["Widen the range"] == (
        "stock[0]=4 and 5 more are at the top of their ranges, and the objective is still rising"
    )


@pytest.mark.parametrize(("seen", "count"), [(8, 20), (80, 200)])
def test_the_prospect_of_two_alternatives_is_the_closed_form(seen, count):
    space = Alternatives(["a", "b"])
    X, lead = space.points(), 0.4 * (2 / seen) ** 0.5
    counts, means = X.new_full((2,), seen), X.new_tensor([lead, 0])
    model = IndependentNormal(space, noise=1.0).condition(
        Observations(X, counts, means, torch.zeros_like(means))
    )

    def gain(more):
        moves = (2 / seen - 2 / (seen + more / 2)) ** 0.5
        return moves * norm.pdf(lead / moves) - lead * norm.sf(lead / moves)

    assert gain(count / 2) < gain(np.inf) / 2 < gain(count)
    # The mean of 500 draws has a standard error of a tenth.
    assert gap_of(model, X, X[:1]).prospect == (count, pytest.approx(gain(count), rel=0.25))
