"""Limited or traded numbers that add up a list's items, each modelled on its own."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor

from gpovs.goals.dependence import Inputs, Sum
from gpovs.goals.formula import Formula
from gpovs.goals.outputs import Layout, items_of
from gpovs.models.factored import Factored
from gpovs.models.lattice.diagnostics import dependence, row_errors
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.item_gp import gp_of
from gpovs.models.responses import Joint, Responses, normal_scores
from gpovs.observations import Replications


class SummedResponses(Responses):
    """T sums known(x) + Σᵢ wᵢμᵢ(x), with the N parts μ as the outputs of one GP.

    A sum of several parts is nearly normal in the user's units, whatever their links.

    Attributes:
        weights: `T x N`.
    """

    def __init__(
        self, formula: Formula, layout: Layout, split: Sum, bounds: Tensor, gp: LatticeGP
    ) -> None:
        super().__init__()
        self._formula, self._layout, self._split = formula, layout, split
        self.gp, self.bounds, self.weights = gp, bounds, torch.tensor(split.weights)

    @classmethod
    def prior(
        cls, formula: Formula, layout: Layout, split: Sum, bounds: Tensor, inputs: Inputs
    ) -> Self:
        gp = gp_of(formula.space, bounds.new_full((len(inputs.items),), math.nan), inputs)
        return cls(formula, layout, split, bounds, gp)

    def update(self, new: Replications) -> Self:
        mix = self._split.mix
        lists = {name: np.array([items_of(y[name]) for y in new.outputs if y]) for name in mix}
        # An item that has no weight may be NaN.
        parts = sum(np.nan_to_num(lists[name], posinf=0, neginf=0) * mix[name] for name in mix)
        gp = self.gp.update(new.measuring(torch.tensor(parts).T))
        return self._with(gp)

    def refitted(self) -> Self:
        return self._with(self.gp.refitted())

    def _with(self, gp: LatticeGP) -> Self:
        return type(self)(self._formula, self._layout, self._split, self.bounds, gp)

    def _known(self, X: Tensor) -> Tensor:
        """The part of each sum that needs no simulation, at `q x d` points."""
        return torch.tensor(self._formula.known(X.detach().numpy(), self._layout))

    @property
    def gps(self) -> list[LatticeGP]:
        return [self.gp]

    @cached_property
    def squares(self) -> Tensor:
        """The weight of each part's variance in each sum's, `T x N`, allowing for correlation."""
        if not self.gp.fitted_at:
            return self.weights**2
        # The later rows are nearer to the answer.
        errors = row_errors(self.gp)[:, len(self.gp.likelihood.rows) // 2 :]
        factors = [dependence(each[:, None] * errors) for each in self.weights]
        return torch.stack(factors)[:, None] * self.weights**2

    def _summed(self, X: Tensor, f: Tensor) -> tuple[Tensor, Tensor]:
        """The sums' means from the parts' f, and each part's slope."""
        known, (means, slopes) = self._known(X), self.gp.in_units(X, f)
        return known + self.weights @ means, torch.ones_like(f) if slopes is None else slopes

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        f, variances = self.gp.latent_marginals(X)
        means, slopes = self._summed(X, f)
        return means, self.squares @ (variances * slopes**2)

    def means(self, X: Tensor) -> Tensor:
        return self._summed(X, self.gp.latent_means(X))[0]

    @torch.no_grad()
    def joint(self, X: Tensor) -> Joint:
        f, covariances = self.gp.latent_joint(X)
        means, slopes = self._summed(X, f)
        covariances = covariances * slopes[..., None] * slopes[:, None]
        noise = self.squares @ (self.gp.likelihood.noise_at(X, slopes) * slopes**2)
        return Joint(means, torch.tensordot(self.squares, covariances, dims=1), noise)

    def factored(self) -> Factored:
        return self.unfactored()

    @cached_property
    def _widening_and_freedoms(self) -> tuple[float, float]:
        claims = self.gp.claims
        return math.sqrt(claims.widening), max(1.0, claims.freedoms)

    def scores(self, X: Tensor, signs: Tensor) -> Tensor:
        (mean, variance), (widening, freedoms) = self.marginals(X), self._widening_and_freedoms
        t = signs[:, None] * (mean - self.bounds[:, None]) / (widening * variance.sqrt())
        return normal_scores(t, freedoms)

    def estimates(self, X: Tensor, level: float) -> Tensor:
        (f, variances), (widening, freedoms) = (
            self.gp.latent_marginals(X),
            self._widening_and_freedoms,
        )
        mean, slopes = self._summed(X, f)
        # Far from where the search has been, the parts' misfits have one sign, so their deviations
        # add.
        misfits = (self.gp.likelihood.misfit(f) * slopes**2).sqrt()
        variance = self.squares @ (variances * slopes**2) + (self.weights.abs() @ misfits) ** 2
        reach = float(stdtrit(freedoms, 0.5 + level / 2)) * widening * variance.sqrt()
        return torch.stack([mean, mean - reach, mean + reach]).clamp(*self._range(X))

    def _range(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The least and the most that each sum can be, given the ranges of its parts."""
        known, link = self._known(X), self.gp.likelihood.link
        if link is None:
            return known - math.inf, known + math.inf
        ends = torch.stack([link.floor, link.ceiling]).mT * self.weights
        least, most = ends.where(self.weights != 0, 0.0).aminmax(dim=0)
        return known + least.sum(dim=1, keepdim=True), known + most.sum(dim=1, keepdim=True)
