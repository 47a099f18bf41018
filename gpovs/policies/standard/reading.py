"""A belief's probabilities and Gittins indices against thresholds. Arrays are `batch x k`."""

from __future__ import annotations

from functools import partial, singledispatch

import numpy as np
import torch
from scipy.special import betaincc, ndtr, ndtri, stdtr
from torch import Tensor

from gpovs.models import BetaBernoulli, IndependentNormal, LatticeGP, NormalGamma
from gpovs.models.belief import Belief
from gpovs.models.claims import Ends
from gpovs.models.lattice.roughness import rougher
from gpovs.models.selection.empirical_bayes import EmpiricalBayes, less_sure
from gpovs.numerics.standard.gittins_bernoulli import log_bernoulli_gains, log_bernoulli_indices
from gpovs.numerics.standard.gittins_normal import Array, log_gain
from gpovs.numerics.standard.gittins_table import log_normal_indices
from gpovs.policies.gap import LEVEL
from gpovs.policies.standard.near_bound import chances_if_near


class Reading:
    """A normal belief N(μ, v) about a mean, against a threshold d.

    Two numbers describe it: the lead (μ − d)/√v, and the strength λ/v, which is the number of
    replications of variance λ that the belief is worth.
    """

    # What the probabilities rest on.
    basis = "The probabilities hold under the prior (flat unless you gave one) and normal noise."
    # Whether the Gittins index is exact for this belief, or None if the decisions are correlated.
    solved: bool | None = None

    def __init__(self, model: Belief, points: Tensor, thresholds: Tensor) -> None:
        mean, variance = model.marginals(points)
        self._lead = _lead(mean - thresholds, variance)
        self._strength = _bounded((model.noise_at(points) / variance).nan_to_num(1.0))

    def chances(self) -> Array:
        """P(θ > threshold)."""
        return ndtr(self._lead)

    def interval(self, model: Belief, X: Tensor) -> tuple[Tensor, Tensor]:
        return model.interval(X, LEVEL)

    def log_indices(self, discount: float) -> Array:
        """The logs of the Gittins indices."""
        return log_normal_indices(np.abs(self._lead), self._strength, discount)

    def log_gains(self) -> Array:
        """The logs of what one replication adds to the chance of a right answer there."""
        return log_gain(np.abs(self._lead), self._strength)


read = singledispatch(Reading)


@read.register(LatticeGP)
class _OfLattice(Reading):
    basis = "The probabilities are approximate: they rest on a fitted Gaussian process."

    def __init__(self, model: LatticeGP, points: Tensor, thresholds: Tensor) -> None:
        super().__init__(model, points, thresholds)
        self._model, self._points, self._thresholds = model, points, thresholds

    def chances(self) -> Array:
        """Of three probabilities, the nearest to ½.

        They come from the fitted GP, from a GP with shorter lengthscales, and from GPs whose prior
        mean is the threshold.
        """
        model, chances = self._model, super().chances()
        if not model.fitted_at:
            return chances
        mean, variance = rougher(model).claims.estimates(self._points)
        chances = less_sure(chances, ndtr(_lead(mean - self._thresholds, variance)))
        if len(bounds := self._thresholds.unique()) > 1:
            return chances
        if_near = chances_if_near(model, self._points, bounds.item())
        return less_sure(chances, if_near.numpy())

    def interval(self, model: Belief, X: Tensor) -> tuple[Tensor, Tensor]:
        return Ends(*super().interval(model, X)).holding(self._model.claims.if_rougher(X, LEVEL))


@read.register(IndependentNormal)
class _OfIndependent(Reading):
    def __init__(self, model: IndependentNormal, points: Tensor, thresholds: Tensor) -> None:
        super().__init__(model, points, thresholds)
        self.solved = model.noise is not None
        if not self.solved:
            self.basis = (
                "The probabilities are too confident: they take estimated variances as known."
            )


@read.register(NormalGamma)
class _OfStudent(Reading):
    """A t posterior, read as the normal that has the same probability of a wrong classification.

    Its heavy tails keep a few results that agree by chance from settling the matter.
    """

    solved = False

    def __init__(self, model: NormalGamma, points: Tensor, thresholds: Tensor) -> None:
        mean, strength, freedoms, scale = model.hyperparameters()
        t = _lead(mean - thresholds, scale / strength)
        self._lead = np.copysign(ndtri(stdtr(freedoms.clamp_min(1).numpy(), -np.abs(t))), t)
        self._strength = _bounded(strength)


@read.register(EmpiricalBayes)
class _OfEmpirical(Reading):
    """Read as the normal that has the same probability of a wrong classification."""

    basis = "The probabilities are approximate, and leave out events too rare to have been sampled."
    solved = False

    def __init__(self, model: EmpiricalBayes, points: Tensor, thresholds: Tensor) -> None:
        self._lead = ndtri(model.chances_above(thresholds.numpy()))
        self._strength = _bounded(model.observations.counts.clamp_min(1))
        self._if_near = partial(model.chances_if_near, thresholds.numpy())

    def chances(self) -> Array:
        return less_sure(super().chances(), self._if_near())


@read.register(BetaBernoulli)
class _OfBeta(Reading):
    basis, solved = "The probabilities hold under the stated beta prior.", True

    def __init__(self, model: BetaBernoulli, points: Tensor, thresholds: Tensor) -> None:
        a, b = model.tallies()
        self._arguments = a.numpy(), b.numpy(), thresholds.numpy()

    def chances(self) -> Array:
        return betaincc(*self._arguments)

    def log_indices(self, discount: float) -> Array:
        return log_bernoulli_indices(*self._arguments, discount)

    def log_gains(self) -> Array:
        return log_bernoulli_gains(*self._arguments)


def _bounded(strength: Tensor) -> Array:
    return strength.clamp(1e-12, 1e100).numpy()


def _lead(excess: Tensor, variance: Tensor) -> Array:
    # A mean that is known to equal its threshold is not above it.
    return (excess / variance.sqrt()).nan_to_num(-torch.inf, torch.inf, -torch.inf).numpy()
