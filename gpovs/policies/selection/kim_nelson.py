"""Kim and Nelson's fully sequential procedure."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpovs.errors import check_count
from gpovs.numerics.selection.screening import least_pair_variances, screen_estimated, screen_known
from gpovs.policies.memory import Memory
from gpovs.policies.selection.guarantee import (
    INDEPENDENT_NORMAL,
    GuaranteedPolicy,
    Normal,
    Survivors,
)
from gpovs.policies.situation import Proposal, Situation, fill_to

# With estimated variances, comparing every pair takes O(k²) work, so it is done only up to this k.
_MOST_COMPARED_IN_PAIRS = 2000
# In a longer list, each survivor is compared with only this many, those with the highest sums.
_LEADERS = 200
# Each screening also takes O(k) work, so in such a list the rounds grow by this share in between.
_GROWTH = 0.02


@dataclass(frozen=True)
class FirstStage(Memory):
    """The running means after each round, `batch x k x t`.

    `evaluate` keeps no single results, so there the first stage is recovered from these.
    """

    means: Tensor


@dataclass(frozen=True)
class Screening(Survivors):
    """The survivors, and what the first stage showed if variances are estimated.

    Attributes:
        centred: `batch x k x n₀`, such that S²ᵢₗ = |centredᵢ − centredₗ|². With no batch only the
            survivors have a row, since a stored study writes its memory after every round.
        least: minₗ S²ᵢₗ, `batch x k`, if every pair is compared.
    """

    centred: Tensor | None = None
    least: Tensor | None = None

    def all_centred(self) -> Tensor:
        """`centred` with a row for every alternative."""
        assert self.centred is not None
        if self.centred.shape[:-1] == self.alive.shape:
            return self.centred
        rows = self.centred.new_zeros(len(self.alive), self.centred.shape[-1])
        return rows.index_put_((self.alive,), self.centred)

    def keeping(self, alive: Tensor) -> Screening:
        """The memory once only these survive."""
        if self.centred is None or alive.ndim > 1:
            return replace(self, alive=alive)
        return replace(self, alive=alive, centred=self.all_centred()[alive])


@dataclass(frozen=True, kw_only=True)
class KN(GuaranteedPolicy[Normal]):
    """After t rounds, drop i if some l has Yₗ − Yᵢ > max(0, h²S²ᵢₗ/(2δ) − δt/2).

    Y is a running sum, and S²ᵢₗ the variance of one difference. With r = 2(1 − P*)/(k − 1), known
    variances give h² = −2 ln r, and a first stage gives h² = (n₀ − 1)(r^(−2/(n₀ − 1)) − 1).

    With estimated variances and more than 2,000 alternatives, only the 200 survivors with the
    highest sums are tried as l. The factor 2 in r needs every pair to be compared, so r is then
    (1 − P*)/(k − 1). That is Paulson's bound, which holds whichever comparisons are made.

    Args:
        first_stage: n₀, the rounds from which unknown variances are estimated.
        common_random_numbers: Whether all alternatives share each round's stream. Differences
            then vary less, so their variances are estimated even if the alternatives' are known.
        step: Rounds between one screening and the next. With more than 2,000 alternatives, that
            grows to 2% of the rounds so far.
    """

    first_stage: int = 20
    common_random_numbers: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("first_stage", self.first_stage, least=2)

    def assumptions(self, model: Normal) -> str:
        if self.common_random_numbers:
            return "independent rounds of jointly normal replications"
        return INDEPENDENT_NORMAL + (" with the stated variances" if self._known(model) else "")

    @property
    def paired(self) -> bool:
        return self.common_random_numbers

    @property
    def rounds_a_look(self) -> int:
        return self.step

    def _known(self, model: Normal) -> bool:
        return model.noise is not None and not self.common_random_numbers

    def next_round(self, situation: Situation[Normal]) -> Proposal:
        model, memory = situation.model, situation.recall(Screening)
        seen = model.observations
        if not memory:
            rounds = seen.counts.min()
            if rounds < (needed := 1 if self._known(model) else self.first_stage):
                if situation.series:
                    # A vectorized stage on shared streams runs whole or not at all, so a small
                    # budget gets only the rounds that it can pay for.
                    affordable = (situation.remaining / len(situation.points)).floor().clamp_min(1)
                    return fill_to(situation, (rounds + affordable).clamp_max(needed))
                return fill_to(situation, rounds + 1, self._running_means(situation))
            memory = self._after_first_stage(situation)
        rounds = seen.counts.amax(dim=-1, keepdim=True)
        alive = self._screen(situation, memory, rounds)
        going = alive & (alive.sum(dim=-1, keepdim=True) > 1)
        steps = torch.ones_like(rounds)
        if len(situation.points) > _MOST_COMPARED_IN_PAIRS:
            # These times do not depend on the results, so the proof holds as it does for any step.
            steps = (_GROWTH * rounds / self.step).floor().clamp_min(1)
        return fill_to(situation, going * (rounds + steps * self.step), memory.keeping(alive))

    def _running_means(self, situation: Situation[Normal]) -> FirstStage:
        seen, earlier = situation.model.observations, situation.recall(FirstStage)
        rounds, latest = int(seen.counts.min()), seen.means[..., None]
        if not earlier or not rounds:
            return FirstStage(latest[..., :rounds])
        return FirstStage(torch.cat([earlier.means[..., : rounds - 1], latest], dim=-1))

    def _deviations(self, situation: Situation[Normal]) -> Tensor:
        """The first stage's results less each alternative's mean of them, `batch x k x n₀`."""
        if situation.series:
            series = situation.series(situation.points)
            values = torch.from_numpy(np.array([each[: self.first_stage] for each in series]))
            # From the first result, so that equal results deviate by exactly 0.
            values = values - values[:, :1]
            return values - values.mean(dim=-1, keepdim=True)
        means = self._running_means(situation).means
        sums = (means - means[..., -1:]) * torch.arange(1, self.first_stage + 1)
        return sums.diff(prepend=torch.zeros_like(sums[..., :1]))

    def _after_first_stage(self, situation: Situation[Normal]) -> Screening:
        alive = torch.ones_like(situation.model.observations.means, dtype=torch.bool)
        if self._known(situation.model):
            return Screening(alive)
        centred = self._deviations(situation) / (self.first_stage - 1) ** 0.5
        if len(situation.points) > _MOST_COMPARED_IN_PAIRS:
            return Screening(alive, centred)
        least = torch.from_numpy(least_pair_variances(_by_run(centred, 2)))
        return Screening(alive, centred, least.reshape(alive.shape))

    def _screen(self, situation: Situation[Normal], memory: Screening, rounds: Tensor) -> Tensor:
        model, k, freedoms = situation.model, len(situation.points), self.first_stage - 1
        sums, alive = _by_run(model.observations.means * rounds, 1), _by_run(memory.alive, 1)
        shrink = rounds.numpy().ravel() * (self.delta / 2)
        risk = (1 - self.confidence) / max(k - 1, 1)
        if self._known(model):
            noise = _by_run(model.noises().expand(memory.alive.shape), 1)
            h_squared = -2 * math.log(2 * risk)
            kept = screen_known(sums, alive, noise, h_squared / (2 * self.delta), shrink)
        else:
            if memory.least is None:
                r, least, leaders = risk, np.zeros(sums.shape), _LEADERS
            else:
                r, least, leaders = 2 * risk, _by_run(memory.least, 1), k
            h_squared = freedoms * math.expm1(-2 * math.log(r) / freedoms)
            centred, slope = _by_run(memory.all_centred(), 2), h_squared / (2 * self.delta)
            kept = screen_estimated(sums, alive, centred, least, slope, shrink, leaders)
        return torch.from_numpy(kept.reshape(memory.alive.shape))


def _by_run(values: Tensor, dims: int) -> NDArray[Any]:
    """An array with exactly one batch dimension before its last `dims`."""
    array = values.contiguous().numpy()
    return array[None] if array.ndim == dims else array
