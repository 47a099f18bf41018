"""Options that are drawn together, so that every pair of them occurs."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from gpovs import Lattice, Study
from gpovs.policies import ConstrainedKG, KnowledgeGradient
from tests.effort import AUDIT, sized

OPTIONS = {
    "axes": (2, 4, 7),
    "labels": (False, True),
    "limits": (False, True),
    "parts": (False, True),
    "outcome": ("noisy", "0/1", "no noise"),
    "penalties": (False, True),
    "baseline": (False, True),
    "data": (False, True),
    "driver": ("budget", "ask and tell", "cost"),
}


def pairs_in(case):
    return set(combinations(case.items(), 2))


def covering(rng):
    """Each next case is the one, of some drawn at random, that adds the most pairs."""
    drawn = [{k: v[rng.integers(len(v))] for k, v in OPTIONS.items()} for _ in range(400)]
    left, cases = set().union(*map(pairs_in, drawn)), []
    while left:
        cases.append(max(drawn, key=lambda case: len(pairs_in(case) & left)))
        left -= pairs_in(cases[-1])
    return cases


CASES = covering(np.random.default_rng(0))


def test_every_pair_occurs():
    expected = sum(len(a) * len(b) for a, b in combinations(OPTIONS.values(), 2))
    assert len(set().union(*map(pairs_in, CASES))) == expected


class Plant:
    """The best has every number at 3 and the label "b". The limit needs the first at 4 or more."""

    def __init__(self, case):
        self.case, self.names = case, [f"x{i}" for i in range(case["axes"] - case["labels"])]
        labels = {"kind": ["a", "b", "c"]} if case["labels"] else {}
        self.space = Lattice(dict.fromkeys(self.names, (0, 9)) | labels)

    def means(self, x):
        """Of each part, between 0 and 1."""
        parts = [(x[name] - 3) ** 2 / 40 for name in self.names]
        return 0.02 + np.array(parts + [0.4 * (x.get("kind") != "b")] * self.case["labels"])

    def unusable(self, x):
        return self.case["penalties"] and x["x0"] >= 8

    def simulate(self, x, rng):
        parts, wait = self.means(x), 5 / (1 + x["x0"])
        if self.case["outcome"] == "0/1":
            total, parts = (
                float(rng.random() < parts.mean()),
                1.0 * (rng.random(len(parts)) < parts),
            )
        else:
            noise = self.case["outcome"] == "noisy"
            parts, wait = rng.normal(parts, 0.03 * noise), rng.normal(wait, 0.05 * noise)
            total = parts.mean()
        if self.unusable(x):
            total, parts, wait = 1e10, parts + 1e10, 1e10
        return {"total": total, "parts": parts.tolist(), "wait": wait}

    def study(self, seed):
        case, rng = self.case, np.random.default_rng(seed)
        options = {"objective": "mean(parts)"} if case["parts"] else {"output": "total"}
        if case["limits"]:
            options["subject_to"] = "wait <= 1.15"
        if case["baseline"]:
            options["baseline"] = (
                dict.fromkeys(self.names, 6) | {"kind": "a"}
                if case["labels"]
                else dict.fromkeys(self.names, 6)
            )
        if case["data"]:
            points = map(self.space.decode, self.space.design(16, rng))
            options["data"] = pd.DataFrame([x | self.simulate(x, rng) for x in points])
        if case["driver"] == "cost":
            options["policy"] = (ConstrainedKG if case["limits"] else KnowledgeGradient)(cost=1e-4)
        return Study(self.space, direction="minimize", seed=seed, **options)


@pytest.mark.rough
@pytest.mark.parametrize(
    "seed", range(len(CASES)), ids=["-".join(map(str, c.values())) for c in CASES]
)
def test_options_work_together(seed):
    """A short run shows that they work at all, and the audit's that they work well."""
    case, plant = CASES[seed], Plant(CASES[seed])
    study, budget = plant.study(seed), sized(15, 40)
    if case["driver"] == "ask and tell":
        for _ in range(budget // 5):
            for job in study.ask(5):
                study.tell(job, plant.simulate(job.x, job.rng))
        result = study.result()
    else:
        result = study.run(plant.simulate, budget=budget)
    true, (low, high) = plant.means(result.best).mean(), result.interval
    assert not plant.unusable(result.best)
    assert low <= result.mean <= high
    assert "nan" not in str(result)
    assert (result.improvement is not None) == case["baseline"]
    if case["limits"]:
        assert result.best["x0"] >= 4
    if not AUDIT:
        return
    # A plan at random has a mean near 0.29, and the best one under 0.04.
    assert true < (0.25 if case["outcome"] == "0/1" else 0.08)
    # Twice the interval's width is about four standard errors each way.
    assert abs(result.mean - true) <= high - low + 1e-3 < 1.1
    if case["limits"]:
        assert result.feasible
    if case["baseline"]:
        assert result.improvement.interval[1] > 0
    assert result.outputs.loc["wait", "mean"] == pytest.approx(5 / (1 + result.best["x0"]), rel=0.3)
