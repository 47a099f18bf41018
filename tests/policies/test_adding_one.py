"""The policy that docs/architecture.md adds in one file gets all that the shipped ones do."""

from pathlib import Path

import pytest

import gpovs
from gpovs.models import IndependentNormal, LatticeGP
from tests.release.programs import blocks

(SOURCE,) = blocks(Path(__file__).parents[2] / "docs" / "architecture.md")["python"]
MEANS = [0, 1, 5, 2]


def simulate(x, rng):
    return rng.normal(MEANS[x])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("policy") / "racing.py"
    path.write_text(SOURCE)
    return path


@pytest.fixture(scope="module")
def racing(file):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(file.parent)
        return __import__("racing").Racing


def select(policy, simulate=simulate, **options):
    return gpovs.select_best(simulate, range(4), policy=policy, variance=1, seed=0, **options)


def test_it_runs_in_either_direction_and_stops_by_itself(racing):
    assert select(racing(), direction="maximize").best == 2
    assert select(racing(), direction="minimize").best == 0


def test_it_is_stored_with_its_memory_and_resumes(racing, tmp_path):
    options = {"direction": "minimize", "storage": tmp_path / "run.db"}
    whole = select(racing(level=0.999), direction="minimize")
    assert whole.history.alternative.value_counts().nunique() > 1
    for budget in (6, whole.replications - 3, None):
        resumed = select(racing(level=0.999), budget=budget, **options)
    assert resumed.history.equals(whole.history)
    assert gpovs.Study.load(tmp_path / "run.db").view.setup.policy == racing(level=0.999)


def test_evaluate_runs_it_over_a_batch_of_problems(racing):
    prior = IndependentNormal(4, variance=4, noise=1)
    policies = {"hasty": racing(level=0.5), "careful": racing(level=0.99)}
    hasty, careful = gpovs.evaluate(policies, prior, budget=200, runs=400).itertuples()
    assert hasty.samples < careful.samples
    assert hasty.pcs < careful.pcs


def test_a_belief_that_it_cannot_read_is_refused(racing):
    space = gpovs.Lattice({"a": (0, 3)})
    with pytest.raises(gpovs.GpovsError, match="Racing cannot read a LatticeGP"):
        gpovs.minimize(simulate, space, policy=racing(), model=LatticeGP(space=space), budget=5)
