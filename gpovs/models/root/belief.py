"""A belief about where a monotone function reaches a target."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from scipy.special import expit, softmax
from torch import Tensor

from gpovs.errors import InputError, check_number
from gpovs.models.belief import Belief
from gpovs.models.root.prior import Prior, prior_density, tabulated
from gpovs.numerics.root.piecewise import Array, PiecewiseDensity
from gpovs.numerics.root.signs import binary_evidence, sign_evidence
from gpovs.numerics.root.sizes import Location, located_by_sizes
from gpovs.observations import Observations, concatenate
from gpovs.spaces.root.interval import Interval
from gpovs.spaces.space import Space

# If the root's interval spans at most this many integers, their signs alone decide it, and no curve
# is fitted.
_FEW_INTEGERS = 4


class RootBelief(Belief):
    """A piecewise-constant density over the root R, the first x where the mean reaches `target`.

    The prior reaches a margin past each end of the range, which stands for there being no root.
    If ℓᵢ is the log odds from the replications at xᵢ that the mean has crossed there,

        log p(r) = log prior(r) + Σᵢ ℓᵢ·[r ≤ xᵢ] + constant.

    With a known error probability q, each replication adds ±log((1 − q)/q) to ℓᵢ, and this is
    Bayes' rule. Otherwise ℓᵢ is ± the log likelihood ratio of a t test, or while every outcome
    is 0 or 1 of a binomial one: an approximation. That density guides the search, and the answer
    also reads the outcomes' sizes.

    The θ(x) of `posterior` is the side of the target that the mean is on: +1 above, −1 below.

    Args:
        space: The range to search.
        target: The level to reach.
        rising: Whether the mean rises with x. By default, either is as likely.
        error_probability: q, the chance that one replication falls on the wrong side of the
            target, if that is known and the same at every x.
        prior: Where the root is likely: a distribution from `scipy.stats`, or a function that
            gives a density at x. By default it is uniform. 1% of it is always spread evenly.

    Attributes:
        observations: A row for each end and each simulated point, in increasing order.
    """

    gaussian = False
    # BoTorch's `fantasize` looks for one.
    likelihood = None

    def __init__(
        self,
        space: Space,
        *,
        target: float = 0.0,
        rising: bool | None = None,
        error_probability: float | None = None,
        prior: Prior | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(space, Interval):
            raise InputError(f"A root lies in an Interval, not in {space!r}. Use find_root().")
        if not isinstance(rising, bool | None):
            raise InputError(f"rising must be True, False, or None to find out, not {rising!r}.")
        self.space, self.target, self.rising = space, check_number("target", target), rising
        self.error_probability = _checked_error(error_probability)
        self._table = tabulated(prior, space)
        self.prior = prior_density(self._table, space)
        ends = torch.tensor([[space.low], [space.high]], dtype=torch.float64)
        self.observations = Observations.none(ends)
        # For each point: replications above the target less those below, and those exactly on it.
        self._tallies = ends.new_zeros(2, 2)

    def keywords(self) -> dict[str, Any]:
        sought = {"target": self.target, "rising": self.rising}
        return {**sought, "error_probability": self.error_probability, "prior": self._table}

    @property
    def tested(self) -> Array:
        """The points of `observations`, `m`."""
        return self.observations.X.numpy()[:, 0]

    def row_of(self, x: float) -> int | None:
        """Where `x` is in `observations`, if it is."""
        row = int(self.tested.searchsorted(x))
        return row if row < len(self.tested) and self.tested[row] == x else None

    def count_at(self, x: float) -> int:
        """The number of replications seen at `x`."""
        row = self.row_of(x)
        return 0 if row is None else int(self.observations.counts[row])

    @cached_property
    def density(self) -> PiecewiseDensity:
        """The root's density, whichever way the mean runs."""
        if self.rising is not None:
            return self.likelier_density
        return PiecewiseDensity(self._edges, np.logaddexp(*self._log_heights))

    @cached_property
    def likelier_density(self) -> PiecewiseDensity:
        """The root's density, given that the mean runs the likelier way."""
        return PiecewiseDensity(self._edges, self._log_heights[0 if self.rises else 1])

    @cached_property
    def direction(self) -> bool | None:
        """Whether the mean rises, or None unless one direction has a probability over 0.975."""
        return self.rises if abs(self.probability_rising - 0.5) > 0.475 else None

    @cached_property
    def location(self) -> Location:
        """The root's location from the outcomes' sizes if possible, or else from their signs."""
        signs = self.density if self.direction is None else self.likelier_density
        return self.by_sizes or Location(signs.quantile(0.5), signs)

    @cached_property
    def by_sizes(self) -> Location | None:
        """The root's location from a curve through the outcomes, or None if that cannot be used."""
        signs, seen = self.likelier_density, self.observations
        few = self.space.integer and np.ptp(signs.bracket(0.95)) <= _FEW_INTEGERS
        if few or self.direction is None or self.error_probability is not None:
            return None
        gaps = (seen.means.numpy() - self.target) * (1 if self.rises else -1)
        samples = self.tested, seen.counts.numpy(), gaps, seen.spreads.numpy()
        return located_by_sizes(*samples, signs, self.prior)

    @cached_property
    def probability_rising(self) -> float:
        """The probability that the mean rises, given that the range holds the root."""
        if self.rising is not None:
            return float(self.rising)
        rising, falling = np.logaddexp.reduce(self._log_masses[:, 1:-1], axis=-1)
        return float(expit(rising - falling))

    @property
    def rises(self) -> bool:
        """Whether the mean is more likely to rise than to fall."""
        return self.probability_rising >= 0.5

    @property
    def probability_outside(self) -> float:
        """The probability that the mean does not cross the target within the range."""
        return float(self.density.masses[0] + self.density.masses[-1])

    @cached_property
    def evidence(self) -> tuple[Array, Array]:
        """Log odds that the mean is above the target, and that it is on it: both `batch x m`."""
        if self.error_probability is not None:
            each = math.log((1 - self.error_probability) / self.error_probability)
            tallies = each * self._tallies.numpy()
            return tallies[..., 0, :], tallies[..., 1, :]
        seen = self.observations
        gaps = seen.means.numpy() - self.target
        if 0 < abs(self.target) < 1 and seen.are_binary(math.copysign(1, self.target)):
            shares = np.abs(seen.means.numpy())
            strength = binary_evidence(seen.counts.numpy(), shares, abs(self.target))
        else:
            strength = sign_evidence(seen.counts.numpy(), gaps, seen.spreads.numpy())
        return strength * np.sign(gaps), strength * (gaps == 0)

    @cached_property
    def _edges(self) -> Array:
        return np.union1d(self.tested, self.prior.edges)

    @cached_property
    def _log_heights(self) -> Array:
        """Log density on each piece for a rising and for a falling mean: `batch x 2 x pieces`."""
        above, on = self.evidence
        # A mean that sits on the target has reached it, from either side.
        crossed = np.stack([on + above, on - above], axis=-2)
        passed = np.concatenate([np.zeros_like(crossed[..., :1]), crossed.cumsum(axis=-1)], axis=-1)
        # Each point gives half of ℓ to one side and takes half from the other, so that the two
        # directions are on one scale.
        heights = passed[..., -1:] / 2 - passed
        # A monotone mean that is past the target at the lower end cannot come back to sit on it.
        heights[..., 0] -= (on.sum(axis=-1) * (on[..., 0] == 0))[..., None]
        if self.rising is not None:
            heights[..., 1 if self.rising else 0, :] = -math.inf
        between = self.tested.searchsorted(self._edges[:-1], side="right")
        return heights[..., between] + self.prior.logs_on(self._edges)

    @cached_property
    def _log_masses(self) -> Array:
        return self._log_heights + np.log(np.diff(self._edges))

    def joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """θ(x) = s·sign(x − R) for a direction s, so E[θ(x)θ(y)] = 1 − 2·P(R is between them)."""
        edges = torch.from_numpy(self._edges)
        masses = torch.from_numpy(softmax(self._log_masses, axis=(-2, -1)))
        below = ((X - edges[:-1]) / edges.diff()).clamp(0, 1) @ masses.mT
        signs = 2 * below - masses.sum(dim=-1)[..., None, :]
        mean, cdf = signs[..., 0] - signs[..., 1], below.sum(dim=-1)
        products = 1 - 2 * (cdf[..., :, None] - cdf[..., None, :]).abs()
        return mean, products - mean[..., :, None] * mean[..., None, :]

    def noise_at(self, X: Tensor) -> Tensor:
        """The variance 4q(1 − q) of one replication's side; its largest, 1, if q is unknown."""
        q = self.error_probability or 0.5
        return X.new_full(X.shape[:-1], 4 * q * (1 - q))

    def condition(self, observations: Observations) -> Self:
        """With a known error probability, each row is one sign, however many it pools."""
        X = observations.X.detach()
        if X.ndim > 2:
            raise InputError("A RootBelief learns from one set of points at a time, not a batch.")
        if not torch.equal(X, X.clamp(self.space.low, self.space.high)):
            raise InputError(f"A point is not among the {self.space!r}. Widen the range.")
        points, rows = np.unique(np.append(self.tested, X.numpy()), return_inverse=True)
        groups = torch.from_numpy(rows)
        sides = (observations.means - self.target).sign()
        new = (
            torch.stack([sides, 1 - sides.abs()], dim=-2) * observations.counts[..., None, :].sign()
        )
        tallies = concatenate(self._tallies, new, dim=-1)
        return self._holding(
            self.observations.joined(observations).grouped(
                torch.from_numpy(points)[:, None], groups
            ),
            tallies.new_zeros(*tallies.shape[:-1], len(points)).index_add(-1, groups, tallies),
        )

    def negated(self) -> Self:
        return self._holding(
            self.observations.negated(),
            self._tallies * self._tallies.new_tensor([[-1], [1]]),
            target=-self.target,
            rising=None if self.rising is None else not self.rising,
        )

    def for_minimizing(self) -> Self:
        raise InputError('A root is not minimized. Pass direction="maximize", or use find_root().')

    def check_space(self, space: Space) -> None:
        if repr(space) != repr(self.space):
            raise InputError(
                f"This RootBelief describes the {self.space!r}, but the study has {space!r}. "
                f"Build it on the study's Interval."
            )

    @property
    def caveat(self) -> str:
        prior = " It also rests on your prior." * (self._table is not None)
        if self.error_probability is not None:
            return (
                f"The interval holds if a replication falls on the wrong side of the target with "
                f"probability {self.error_probability:g}, however near the root.{prior}"
            )
        shape = ", in a straight line, a curve or a jump" * bool(self.by_sizes)
        return (
            f"The interval is approximate. It assumes that the mean crosses the target once"
            f"{shape}.{prior}"
        )

    def _holding(self, observations: Observations, tallies: Tensor, **changes: Any) -> Self:
        """A new belief with these data, and nothing cached."""
        belief = type(self)(self.space, **self.keywords() | changes)
        belief.observations, belief._tallies = observations, tallies
        return belief


def _checked_error(probability: float | None) -> float | None:
    if probability is None:
        return None
    try:
        return check_number("error_probability", probability, above=0, below=0.5)
    except InputError as error:
        raise InputError(
            f"{error} It is the chance of a wrong sign, and at 0.5 a sign says nothing. "
            f"Leave it out if it is unknown."
        ) from None
