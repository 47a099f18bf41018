"""An objective that adds up several simulated numbers, modelled by a GP for each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from linear_operator.operators import LinearOperator
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.models.claims import UNFINISHED, Claims, Ends
from gpovs.models.conditioned import Conditioned
from gpovs.models.expression import Expression
from gpovs.models.factored import Factored
from gpovs.models.lattice.claims import FittedClaims
from gpovs.models.lattice.diagnostics import dependence, row_errors
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.item_gp import ItemGP
from gpovs.models.lattice.part_batches import Parts
from gpovs.models.lattice.roughness import rougher
from gpovs.numerics.linalg import draw_normal
from gpovs.observations import Observations, Replications
from gpovs.spaces.space import Record, Space


class SumOfParts(Belief):
    """θ(x) = known(x) + Σⱼ wⱼ(x)·μⱼ(x), with the μⱼ as the outputs of some `LatticeGP`s.

    The total has a GP too. After each fit, the model uses either that or the parts: whichever has
    the smaller leave-one-out errors on the better half of the points. The total can win, as when a
    smooth total is divided among the parts at random. While any part has inputs of its own, the
    total is not fitted, since that would cost far more than fitting the parts.

    Args:
        total: A GP of θ whose `trend` is the objective.
        parts: GPs with an output for each part in turn, in the user's sign.

    Attributes:
        dependence: The variance of the parts' summed residuals divided by the sum of their
            variances. It is None while the total's GP is the one in use.
    """

    total: LatticeGP

    def __init__(
        self, total: LatticeGP, parts: Sequence[LatticeGP], dependence: float | None = None
    ) -> None:
        super().__init__()
        assert total.trend
        self.total, self.parts = total, Parts(parts)
        self.dependence = dependence or (1.0 if self.parts.have_inputs else None)
        self._expression: Expression = total.trend
        self.observations = total.observations
        self.fitted_at = max(total.fitted_at, self.parts.fitted_at * self.parts.have_inputs)

    def __getattr__(self, name: str) -> Any:
        """Other attributes, such as the kernel and the likelihood, are the total's."""
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith("_") or name == "total":
                raise
            return getattr(self.total, name)

    def _shares(self, X: Tensor, f: Tensor) -> tuple[Tensor, Tensor]:
        """What each part adds to θ at some points, from its f there, and the slope of that."""
        weights, (means, slopes) = self._weights(X), self.parts.in_units(X, f)
        assert self.dependence
        known = self.total.sign * self._expression.known(X)[..., None, :] / f.shape[-2]
        return known + weights * means, weights * slopes * math.sqrt(self.dependence)

    def _weights(self, X: Tensor) -> Tensor:
        return self.total.sign * self._expression.weights(X)

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor | LinearOperator]:
        if not self.dependence:
            return self.total.joint(X)
        f, covariances = self.parts.latent_joint(X)
        means, slopes = self._shares(X, f)
        return means.sum(dim=-2), (covariances * slopes[..., None] * slopes[..., None, :]).sum(-3)

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        if not self.dependence:
            return self.total.marginals(X)
        f, variances = self.parts.latent_marginals(X)
        means, slopes = self._shares(X, f)
        return means.sum(dim=-2), (variances * slopes**2).sum(dim=-2)

    def promise(self, X: Tensor) -> Tensor:
        if not self.dependence:
            return self.total.promise(X)
        return self._shares(X, self.parts.latent_means(X))[0].sum(dim=-2)

    def draws(self, X: Tensor, count: int, spread: float, rng: np.random.Generator) -> Tensor:
        if not self.dependence:
            return self.total.draws(X, count, spread, rng)
        f, covariances = self.parts.latent_joint(X)
        drawn = draw_normal(f.expand(count, -1, -1), spread**2 * self.dependence * covariances, rng)
        # The links' temporaries are many times the size of the draws, so a few are taken at a time.
        return torch.cat([self._shares(X, some)[0].sum(dim=-2) for some in drawn.split(50)])

    def noise_at(self, X: Tensor) -> Tensor:
        if not self.dependence:
            return self.total.noise_at(X)
        return self.dependence * (self._weights(X) ** 2 * self.parts.noise_at(X)).sum(dim=-2)

    def factored(self) -> Factored:
        """The factored belief, with a first dimension for the parts if those are in use."""
        return self.parts.factored(self._shares) if self.dependence else self.total.factored()

    @property
    def gps(self) -> list[LatticeGP]:
        return list(self.parts.gps)

    def items(self, x: Tensor) -> list[tuple[LatticeGP, Tensor]]:
        return [
            (gp, weights.T) for gp, weights in self.parts.with_rows(self._weights(x)) if gp.inputs
        ]

    def beside_items(self, X: Tensor) -> Tensor:
        if not self.parts.have_inputs:
            return self.promise(X)
        others = (pair for pair in self.parts.with_rows(self._weights(X)) if not pair[0].inputs)
        known = self.total.sign * self._expression.known(X)
        return sum(((weights * gp.promise(X)).sum(dim=0) for gp, weights in others), known)

    def condition(self, observations: Observations) -> Self:
        total = self.total.holding if self.parts.have_inputs else self.total.condition
        return self._with(total(observations), self.parts.condition(self._split(observations)))

    def update(self, observations: Observations) -> Self:
        total = self.total.holding if self.parts.have_inputs else self.total.update
        return self._with(total(observations), self.parts.update(self._split(observations)))

    def refitted(self) -> Self:
        total = self.total if self.parts.have_inputs else self.total.refitted()
        return self._with(total, self.parts.refitted())

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: object
    ) -> Any:
        return Conditioned(self).condition_on_observations(X, Y, noise)

    def _split(self, seen: Observations) -> Replications:
        assert isinstance(seen, Replications)
        return seen.measuring(torch.from_numpy(self._expression.reader.parts(seen.outputs)))

    def _with(self, total: LatticeGP, parts: Parts) -> Self:
        if self.parts.have_inputs and not parts.have_inputs:
            total = total.refitted()
        model = type(self)(total, parts.gps, self.dependence)
        if parts.fitted_at == self.parts.fitted_at:
            return model
        return model._replace(dependence=model._measured_dependence())

    @torch.no_grad()
    def _measured_dependence(self) -> float | None:
        """The new `dependence`, or None if the total's GP forecasts better than the parts."""
        X, alone = self.parts.gps[0].likelihood.rows.X, self.parts.have_inputs
        worths = self.promise(X) if alone else self.total.promise(X)
        good, weights = worths >= worths.median(), self._weights(X)
        if not alone and len(X) == len(self.total.likelihood.rows):
            ours = (weights * self.parts.row_errors(left_out=True)).sum(dim=0)[good].abs().mean()
            if ours > row_errors(self.total, left_out=True)[good].abs().mean():
                return None
        return dependence((weights * self.parts.row_errors())[:, good]).item()

    def negated(self) -> Self:
        total = self.total.negated()
        return self._replace(total=total, observations=total.observations)

    @property
    def of_total(self) -> Belief:
        return self if self.parts.have_inputs else self.total

    def as_prior(self) -> Any:
        """A new study may read other parts, so it starts from the total."""
        return (self.total.refitted() if self.parts.have_inputs else self.total).as_prior()

    def check_space(self, space: Space) -> None:
        self.total.check_space(space)

    @property
    def claims(self) -> Claims:
        return _SumClaims(self) if self.dependence else self.total.claims

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        if not self.dependence:
            return self.total.interval(X, level)
        return _SumClaims(self).t_interval(X, level)

    @property
    def shares_streams(self) -> bool:
        return all(each.shares_streams for each in (self.total, *self.parts.gps))

    @property
    def details(self) -> list[str]:
        return (self.parts if self.dependence else self.total).details

    @property
    def work(self) -> float:
        return self.parts.work if self.dependence else self.total.work

    @property
    def pilot_size(self) -> int:
        return (self.parts if self.parts.have_inputs else self.total).pilot_size

    @property
    def caveat(self) -> str:
        if self.pilot_size or not self.dependence:
            return UNFINISHED if self.pilot_size else self.total.caveat
        return "The figures are approximate: they rest on a model of each part of the objective."

    def to_record(self) -> Record:
        both = {"total": self.total.to_record(), "parts": [gp.to_record() for gp in self.parts.gps]}
        return {"kind": "SumOfParts", **both, "dependence": self.dependence}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Self:
        kinds: dict[str, type[LatticeGP]] = {"LatticeGP": LatticeGP, "ItemGP": ItemGP}
        stored = record["parts"] if isinstance(record["parts"], list) else [record["parts"]]
        parts = [kinds[each["kind"]].from_record(each, space) for each in stored]
        return cls(LatticeGP.from_record(record["total"], space), parts, record["dependence"])


class _SumClaims(FittedClaims):
    model: SumOfParts

    def __init__(self, model: SumOfParts) -> None:
        super().__init__(min(model.parts.gps, key=lambda gp: gp.claims.freedoms), model)

    def t_interval(self, X: Tensor, level: float) -> Ends:
        """A sum of several parts is nearly normal, whatever their links."""
        mean, variance = self.model.marginals(X)
        reach = self.reach(level) * variance.sqrt()
        return Ends(mean - reach, mean + reach)

    def chosen_interval(self, X: Tensor, level: float) -> Ends:
        """The sum's interval, widened to cover one that does not rest on the parts' means.

        A small misfit in every part can add up to a large one in the sum.
        """
        ends = super().chosen_interval(X, level)
        if self.model.parts.have_inputs:
            return ends.holding(self._of_own_results(X, level, ends))
        return ends.holding(self.model.total.claims.chosen_interval(X, level))

    @torch.no_grad()
    def _of_own_results(self, X: Tensor, level: float, otherwise: Ends) -> Ends:
        """An interval about each point's sample mean, with the noise that the parts show.

        A programme picks every item where it looks best. The selection bias of N items grows as N,
        but the model's standard deviation only as √N. The plan's own replications were run after
        that choice, so they are free of this bias.
        """
        seen = self.model.observations
        weights = (X[:, None] == seen.X).all(dim=-1) * seen.counts
        counts = weights.sum(dim=1)
        mean = weights @ seen.means / counts
        reach = self.reach(level) * (self.model.noise_at(X) / counts).sqrt()
        ends = zip((mean - reach, mean + reach), otherwise, strict=True)
        return Ends(*(own.where(counts > 0, other) for own, other in ends))

    @property
    def best_possible(self) -> float:
        return self.model.total.claims.best_possible

    @property
    def variants(self) -> list[Belief]:
        return [self.model, self.model._replace(parts=Parts([*map(rougher, self.model.gps)]))]
