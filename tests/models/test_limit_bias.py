import math

import pytest
import torch

from gpovs.models.limit_bias import limit_bias

WORTHS = torch.arange(40.0).double()


def test_errors_that_all_plans_share_bring_no_luck():
    scores = torch.linspace(4, -2, 40).double()[None]
    assert limit_bias(scores, torch.ones(1, 40, 40).double(), WORTHS).item() < 1e-6


def test_the_luck_of_unrelated_plans_is_the_mean_of_a_normal_tail():
    # Every plan is on its bound, so one is chosen only if its error is above Φ⁻¹(0.9).
    tail = math.exp(-(1.2816**2) / 2) / math.sqrt(2 * math.pi) / 0.1
    luck = limit_bias(torch.zeros(1, 40).double(), 9 * torch.eye(40).double()[None], WORTHS)
    assert luck.item() == pytest.approx(tail, abs=0.1)


def test_a_limit_that_never_decides_the_choice_has_none():
    scores = torch.tensor([[0.0], [12.0]]).double().expand(2, 40)
    luck = limit_bias(scores, torch.eye(40).double().expand(2, 40, 40), WORTHS)
    assert luck[0] > 1.5
    # Four standard errors of a mean of 400 draws.
    assert luck[1] < 0.2
