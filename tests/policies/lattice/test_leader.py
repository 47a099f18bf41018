from dataclasses import replace

import numpy as np
import pytest
import torch

import gpovs
from gpovs import Lattice
from gpovs.acquisition import LogDiscreteKnowledgeGradient
from gpovs.models import LatticeGP
from gpovs.policies import KnowledgeGradient
from gpovs.policies.memory import BLANK
from gpovs.policies.situation import Situation
from tests.oracles import tensor

SPACE = Lattice({"a": (0, 30)})


def situation(levels, made, **changes):
    """A noisy view of a hill whose top is at 15."""
    X = tensor(levels)[:, None]
    model = LatticeGP(X, -((X[:, 0] - 15) ** 2) / 10, space=SPACE, power=2, noise=0.3, refit=None)
    model.set_hyperparameters({"coefficients": [-10.0], "lengthscale": 15.0, "outputscale": 400})
    model.fitted_at = len(levels)
    found = Situation(SPACE, model, X[:0], BLANK, tensor(np.inf), np.random.default_rng, made)
    return replace(found, **changes)


FLANKS = [3, 9, 12, 12, 18, 18, 21, 27]


def chosen(found, **options):
    with torch.no_grad():
        return KnowledgeGradient(**options).propose(found).X.item()


def best_kg(found):
    points = SPACE.points()
    return points[
        LogDiscreteKnowledgeGradient(found.model, points)(points[:, None]).argmax()
    ].item()


def test_an_untried_leader_is_checked_though_kg_would_go_elsewhere():
    found = situation(FLANKS, made=20)
    assert chosen(found) == 15
    assert abs(chosen(found, cautious=False) - 15) == abs(best_kg(found) - 15) > 0


@pytest.mark.parametrize(
    ("at_leader", "made", "checked"),
    [(0, 18, False), (0, 21, False), (1, 20, False), (1, 40, True), (2, 70, True), (3, 180, False)],
)
def test_checks_are_few_at_first_and_end_at_three(at_leader, made, checked):
    assert (chosen(situation(FLANKS + [15] * at_leader, made)) == 15) == checked


def test_a_check_that_is_under_way_counts():
    assert chosen(situation(FLANKS, made=20, pending=tensor([[15]]))) != 15


def test_after_late_checks_the_answer_is_a_repeated_point():
    early = situation([*FLANKS, 14, 14, 15], made=30)
    late = situation([*FLANKS, *[0, 30] * 30, 14, 14, 15], made=71)
    with torch.no_grad():
        assert KnowledgeGradient().conclude(early).X[0].item() == 15
        assert KnowledgeGradient(cautious=False).conclude(late).X[0].item() == 15
        cautious = KnowledgeGradient().conclude(late)
    assert cautious.X[:2, 0].tolist() == [14, 15]
    assert any("too few replications" in note for note in cautious.notes)


@pytest.mark.rough
def test_a_long_study_answers_with_a_repeated_point_and_keeps_it_on_disk(tmp_path):
    def simulate(x, rng):
        return abs(x["a"] - 11) + np.random.default_rng([x["a"], rng.integers(2**32)]).normal(0, 3)

    result = gpovs.minimize(simulate, SPACE, budget=76, seed=0, storage=tmp_path / "run.db")
    assert result.sample_count >= 2
    assert str(gpovs.Study.load(tmp_path / "run.db").result()) == str(result)


def test_an_untried_point_that_leads_by_a_sliver_is_passed_over():
    sliver, clear = situation([*FLANKS, 14], made=30), situation([3, 9, 21, 27], made=30)
    with torch.no_grad():
        assert KnowledgeGradient(cautious=False).conclude(sliver).X[0].item() == 15
        assert KnowledgeGradient().conclude(clear).X[0].item() == 15
        rough = sliver.model.clone()
        rough.set_hyperparameters({"lengthscale": 4.0})
        assert KnowledgeGradient(cautious=False).conclude(sliver.under(rough)).X[0].item() != 14
        assert KnowledgeGradient().conclude(sliver.under(rough)).X[0].item() == 14
