"""A mixture of GPs over their hyperparameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Self

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.special import ndtr
from torch import Tensor

from gpovs.errors import InputError, check_count
from gpovs.models.belief import Belief
from gpovs.models.lattice.claims import FittedClaims
from gpovs.models.lattice.fitting import Vector, sample_parameters
from gpovs.models.lattice.gp import LatticeGP
from gpovs.observations import Observations
from gpovs.spaces.space import Record, Space


class MixtureGP(Belief):
    """Equally likely GPs, whose hyperparameters are drawn from their posterior at each fit.

    A study averages KG over them. `posterior` is the normal with the mixture's mean and covariance.

    Args:
        model: The GP whose hyperparameters are uncertain.
        size: How many draws to keep.
    """

    gaussian = False
    # BoTorch's `fantasize` looks for one.
    likelihood = None

    mode: LatticeGP
    members: tuple[LatticeGP, ...]

    def __init__(self, model: LatticeGP, *, size: int = 8) -> None:
        super().__init__()
        if not isinstance(model, LatticeGP) or not model.uses_priors:
            raise InputError(
                "MixtureGP needs a LatticeGP with priors, to draw hyperparameters from."
            )
        self.size = check_count("size", size)
        # Not registered as submodules, so that a shallow copy can replace them.
        self.__dict__.update(mode=model, members=self._drawn(model))
        self.observations, self.fitted_at = model.observations, model.fitted_at

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        pairs = [member.joint(X) for member in self.members]
        means = torch.stack([mean for mean, _ in pairs])
        apart = (means - means.mean(dim=0))[..., None]
        within = torch.stack([covariance.to_dense() for _, covariance in pairs]).mean(dim=0)
        return means.mean(dim=0), within + (apart @ apart.mT).mean(dim=0)

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        means, variances = stacked(member.marginals(X) for member in self.members)
        return means.mean(dim=0), variances.mean(dim=0) + means.var(dim=0, correction=0)

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        if self.mode.claims.freedoms < 1:
            return self.mode.interval(X, level)
        each_one = stacked(member.claims.estimates(X) for member in self.members)
        means, variances = (each.numpy().T for each in each_one)
        shares = 0.5 - level / 2, 0.5 + level / 2
        ends = [[_quantile(*row, q) for row in zip(means, variances, strict=True)] for q in shares]
        low, high = torch.tensor(ends, dtype=torch.float64)
        return self.mode.in_units(X, low)[0], self.mode.in_units(X, high)[0]

    def noise_at(self, X: Tensor) -> Tensor:
        return torch.stack([member.noise_at(X) for member in self.members]).mean(dim=0)

    def condition(self, observations: Observations) -> Self:
        return self._each(lambda model: model.condition(observations))

    def update(self, observations: Observations) -> Self:
        mode = self.mode.update(observations)
        if mode.fitted_at != self.mode.fitted_at:
            return self._with(mode, self._drawn(mode))
        members = tuple(member.condition(observations) for member in self.members)
        return self._with(mode, members)

    def refitted(self) -> Self:
        mode = self.mode.refitted()
        return self if mode is self.mode else self._with(mode, self._drawn(mode))

    def negated(self) -> Self:
        return self._each(lambda model: model.negated())

    def for_minimizing(self) -> Self:
        return self._each(lambda model: model.for_minimizing())

    def without(self, X: Tensor) -> Self:
        mode = self.mode.without(X)
        return self._with(mode, (mode,))

    def as_prior(self) -> Self:
        return self._each(lambda model: model.as_prior())

    def to_record(self) -> Record:
        return {"kind": "MixtureGP", "size": self.size, "mode": self.mode.to_record()}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Self:
        return cls(LatticeGP.from_record(record["mode"], space), size=record["size"])

    def check_space(self, space: Space) -> None:
        self.mode.check_space(space)

    @property
    def pilot_size(self) -> int:
        return self.mode.pilot_size

    @property
    def caveat(self) -> str:
        return self.mode.caveat

    @property
    def details(self) -> list[str]:
        return self.mode.details

    @property
    def claims(self) -> FittedClaims:
        return FittedClaims(self.mode, self)

    @property
    def shares_streams(self) -> bool:
        return self.mode.shares_streams

    @property
    def components(self) -> tuple[Belief, ...]:
        return self.members

    def _drawn(self, mode: LatticeGP) -> tuple[LatticeGP, ...]:
        """GPs with hyperparameters drawn from their posterior, or the `mode` if it is unfitted."""
        if not mode.fitted_at:
            return (mode,)
        walker, rng = mode.clone(), np.random.default_rng(len(mode.observations))
        draws = sample_parameters(walker.log_density, walker.weak_priors(), self.size, rng)
        return tuple(walker.clone() for _ in draws)

    def _each(self, change: Callable[[LatticeGP], LatticeGP]) -> Self:
        return self._with(change(self.mode), tuple(map(change, self.members)))

    def _with(self, mode: LatticeGP, members: tuple[LatticeGP, ...]) -> Self:
        seen = {"observations": mode.observations, "fitted_at": mode.fitted_at}
        return self._replace(mode=mode, members=members, **seen)


def stacked(moments: Iterable[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """Several models' means and variances, each with a new first dimension."""
    means, variances = zip(*moments, strict=True)
    return torch.stack(means), torch.stack(variances)


def _quantile(means: Vector, variances: Vector, share: float) -> float:
    deviations = np.sqrt(variances) + 1e-300
    low, high = (means - 9 * deviations).min(), (means + 9 * deviations).max()
    if high - low <= 1e-14 * abs(low):
        return float(low)
    return low + (high - low) * brentq(
        lambda u: ndtr((low + u * (high - low) - means) / deviations).mean() - share, 0, 1
    )
