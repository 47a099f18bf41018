"""Kim and Nelson's fully sequential procedure."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from gpovs.errors import check_count
from gpovs.numerics.selection.screening import least_pair_variances, screen
from gpovs.policies.policy import Memory, Proposal, Situation, fill_to
from gpovs.policies.selection.indifference_zone import INDEPENDENT_NORMAL, GuaranteedPolicy


@dataclass(frozen=True, kw_only=True)
class KN(GuaranteedPolicy):
    """After t rounds, drop i if some l has Yₗ − Yᵢ > max(0, h²S²ᵢₗ/(2δ) − δt/2).

    Y is a running sum, and S²ᵢₗ the variance of one difference. With r = 2(1 − P*)/(k − 1), known
    variances give h² = −2 ln r, and a first stage gives h² = (n₀ − 1)(r^(−2/(n₀ − 1)) − 1).

    Args:
        first_stage: n₀, the rounds from which unknown variances are estimated.
        common_random_numbers: Whether all alternatives share each round's stream. Differences
            then vary less, so their variances are estimated even if the alternatives' are known.
        step: Rounds between one screening and the next.
    """

    first_stage: int = 20
    common_random_numbers: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("first_stage", self.first_stage, least=2)
        check_count("step", self.step)

    def assumptions(self, model: Any) -> str:
        if self.common_random_numbers:
            return "independent rounds of jointly normal replications"
        return INDEPENDENT_NORMAL + (" with the stated variances" if self._known(model) else "")

    def propose(self, situation: Situation) -> Proposal:
        proposal = self._propose(situation)
        return (
            replace(proposal, streams=situation.planned) if self.common_random_numbers else proposal
        )

    def _known(self, model: Any) -> bool:
        return model.noise is not None and not self.common_random_numbers

    def _propose(self, situation: Situation) -> Proposal:
        model, memory = situation.model, situation.memory
        seen = model.observations
        if "alive" not in memory:
            memory = self._note_first_stage(situation)
            rounds = seen.counts.min()
            if rounds < (1 if self._known(model) else self.first_stage):
                return fill_to(situation, rounds + 1, memory=memory)
            memory = self._pair_variances(situation, memory)
        rounds = seen.counts.amax(dim=-1, keepdim=True)
        alive = self._screen(situation, memory, rounds)
        going = alive & (alive.sum(dim=-1, keepdim=True) > 1)
        return fill_to(situation, going * (rounds + self.step), memory={**memory, "alive": alive})

    def _note_first_stage(self, situation: Situation) -> Memory:
        """Keep the running means of each round, since pooling loses how replications pair up."""
        seen = situation.model.observations
        if not seen.counts.any():
            return {}
        earlier = situation.memory.get("means", seen.means.new_zeros(*seen.means.shape, 0))
        rounds = int(seen.counts.min())
        return {"means": torch.cat([earlier[..., : rounds - 1], seen.means[..., None]], dim=-1)}

    def _pair_variances(self, situation: Situation, memory: Memory) -> Memory:
        means = memory["means"]
        if self._known(situation.model):
            known, centred = situation.model.noise.expand(means.shape[:-1]), means[..., :0]
        else:
            sums = (means - means[..., -1:]) * torch.arange(1, self.first_stage + 1)
            centred = sums.diff(prepend=torch.zeros_like(sums[..., :1]))
            known, centred = torch.zeros_like(sums[..., 0]), centred / (self.first_stage - 1) ** 0.5
        least = least_pair_variances(_by_run(known, 1), _by_run(centred, 2))
        return {
            "alive": torch.ones_like(known, dtype=torch.bool),
            "known": known.contiguous(),
            "centred": centred.contiguous(),
            "least": torch.from_numpy(least).reshape(known.shape),
        }

    def _screen(self, situation: Situation, memory: Memory, rounds: Tensor) -> Tensor:
        k, freedoms = len(situation.points), self.first_stage - 1
        log_rate = math.log(2 * (1 - self.confidence) / max(k - 1, 1))
        known = self._known(situation.model)
        h_squared = -2 * log_rate if known else freedoms * math.expm1(-2 * log_rate / freedoms)
        kept = screen(
            _by_run(situation.model.observations.means * rounds, 1),
            _by_run(memory["alive"], 1),
            _by_run(memory["known"], 1),
            _by_run(memory["centred"], 2),
            _by_run(memory["least"], 1),
            h_squared / (2 * self.delta),
            rounds.numpy().ravel() * (self.delta / 2),
        )
        return torch.from_numpy(kept.reshape(memory["alive"].shape))


def _by_run(values: Tensor, dims: int) -> Any:
    """An array with exactly one batch dimension before its last `dims`."""
    array = values.contiguous().numpy()
    return array[None] if array.ndim == dims else array
