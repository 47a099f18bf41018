"""The one interface of every model."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import FantasizeMixin, Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator import settings, to_linear_operator
from linear_operator.operators import DiagLinearOperator, LinearOperator
from scipy.special import ndtri
from torch import Tensor

from gpovs.errors import InputError
from gpovs.goals.limits import Term
from gpovs.models.claims import Claims
from gpovs.models.factored import Factored
from gpovs.models.foreign import PosteriorBlocks
from gpovs.models.noise import as_variances
from gpovs.models.responses import Joint
from gpovs.models.snapshots import Restorable
from gpovs.numerics.linalg import draw_normal
from gpovs.observations import Observations, as_float64
from gpovs.spaces.space import Record, Space

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

# The most points times observed rows for which a belief is computed at every point.
_MOST_ENTRIES = 1.5e8


class Belief(Model, FantasizeMixin, Restorable):
    """A distribution over the mean outcome θ(x) of every decision, in the outcome's own units.

    Learning returns a new belief and leaves this one as it was.

    Attributes:
        observations: What the belief has seen, pooled by point.
        terms: The quantities other than θ that it models. Only a `GoalBelief` has any.
        limits: The terms that have a bound. They come first, and any others are traded off.
    """

    observations: Observations
    # Whether `posterior` is the belief itself, rather than a normal with its moments.
    gaussian: ClassVar[bool] = True
    # The replications to which its hyperparameters were last fitted, if it has any.
    fitted_at = 0.0
    terms: tuple[Term, ...] = ()
    limits: tuple[Term, ...] = ()

    @abstractmethod
    def joint(self, X: Tensor) -> tuple[Tensor, Tensor | LinearOperator]:
        """θ's mean (`batch x q`) and covariance (`batch x q x q`) at `batch x q x d` points."""

    @abstractmethod
    def noise_at(self, X: Tensor) -> Tensor:
        """The variance of one replication at `batch x q x d` points: `batch x q`."""

    @abstractmethod
    def condition(self, observations: Observations) -> Self:
        """The belief after Bayes' rule, with the prior as it stands."""

    @abstractmethod
    def negated(self) -> Self:
        """The same belief, about −θ."""

    @abstractmethod
    def check_space(self, space: Space) -> None:
        """Refuse a space that this belief does not describe."""

    def check_value(self, value: float) -> None:
        """Refuse an outcome that is impossible under this belief."""

    def as_prior(self) -> Self:
        """The belief as the start of a new study."""
        return self

    def for_minimizing(self) -> Self:
        """A user's prior as a minimizing study holds it."""
        return self.negated()

    def expecting(self, pending: Tensor) -> Self:
        """The belief if replications at `p x d` points returned exactly their posterior means."""
        if not len(pending):
            return self
        mean, _ = self.marginals(pending)
        typical = self.noise_at(pending).nan_to_num(posinf=0.0)
        return self.condition(replace(Observations.of(pending, mean), spreads=typical))

    def update(self, observations: Observations) -> Self:
        """The belief after a study's next results: `condition`, and any fitting that is due."""
        return self.condition(observations)

    def refitted(self) -> Self:
        """The belief with any hyperparameters fitted to all of its observations."""
        return self

    @property
    def pilot_size(self) -> int:
        """How many more replications the starting design needs before the model is used."""
        return 0

    @property
    def caveat(self) -> str:
        """A sentence for the user on what the intervals rest on."""
        return "The interval assumes normal noise, and the prior (flat unless you gave one)."

    @property
    def details(self) -> list[str]:
        """Sentences that describe its fit. They call for no action, so they are not printed."""
        return []

    def remarks(self, choice: int) -> list[str]:
        """Sentences for the user, given the row of `points_in` that is the answer."""
        return [self.caveat]

    def can_list(self, space: Space) -> bool:
        """Whether the belief at every point of `space` fits in memory."""
        return space.listed and len(space) * self.work <= _MOST_ENTRIES

    @property
    def work(self) -> float:
        """The rough cost of evaluating one point, counted in covariances computed."""
        return len(self.observations)

    @property
    def shares_streams(self) -> bool:
        """Whether it learns from different points that ran on one stream."""
        return False

    @property
    def gps(self) -> list[LatticeGP]:
        """The GPs that it holds for the parts of θ and for other outputs."""
        return []

    @property
    def has_items(self) -> bool:
        """Whether any of its `gps` models items that have inputs of their own."""
        return any(gp.inputs for gp in self.gps)

    def items(self, x: Tensor) -> list[tuple[LatticeGP, Tensor]]:
        """The GPs of θ's parts that have stated inputs, with their `1 x L` weights at `1 x d`."""
        return []

    def beside_items(self, X: Tensor) -> Tensor:
        """`promise` at `q x d` points, less the parts that `items` returns."""
        return self.promise(X)

    def scenario_shares(self, gp: LatticeGP, x: Tensor) -> Tensor | None:
        """How much each scenario counts for a GP's outputs near the `1 x d` point, `L x K`."""
        return None

    @property
    def components(self) -> tuple[Belief, ...]:
        """The equally likely beliefs of which it is a mixture."""
        return (self,)

    @property
    def claims(self) -> Claims:
        return Claims(self)

    def with_objective(self, objective: Belief) -> Belief:
        """This belief with its belief about θ replaced. Only a `GoalBelief` has more to keep."""
        return objective

    @property
    def exact(self) -> bool:
        """Whether θ is known, and so needs no simulation."""
        return False

    @property
    def of_total(self) -> Belief:
        """The belief about θ that rests on θ's own results, and on no part or other output."""
        return self

    def scores(self, X: Tensor) -> Tensor:
        """Φ⁻¹ of the chance that each limit is met at `q x d` points: `limits x q`."""
        return X.new_zeros(0, len(X))

    def log_chances(self, X: Tensor) -> Tensor:
        return torch.special.log_ndtr(self.scores(X)).sum(dim=0)

    def chances(self, X: Tensor) -> Tensor:
        """The chance that every limit is met at `q x d` points: `q`."""
        return self.log_chances(X).exp()

    def margins(self, X: Tensor) -> Joint:
        """By how much each limit is met at `m x d` points, on the output's own scale."""
        return Joint(X.new_zeros(0, len(X)), X.new_zeros(0, len(X), len(X)), X.new_zeros(0, len(X)))

    def shortfalls(self, X: Tensor) -> Tensor:
        """At `q x d` points, the sum of the relative amounts by which the limits are missed."""
        return X.new_zeros(len(X))

    def feasible_draws(self, X: Tensor, count: int, rng: np.random.Generator) -> Tensor:
        """Whether each of `m x d` points meets every limit, in joint draws: `count x m`."""
        return torch.ones(count, len(X), dtype=torch.bool)

    def without(self, X: Tensor) -> Self:
        """The belief with what it has seen at `q x d` points left out, if it can do that."""
        return self

    def points_in(self, space: Space) -> Tensor:
        """Every decision, `k x d`."""
        return space.points()

    def merits_of(self, points: Tensor) -> Tensor:
        """How good each of `points_in` is as the final choice, `batch x k`."""
        return self.marginals(points)[0]

    def promise(self, X: Tensor) -> Tensor:
        """The value that a search of a very large lattice climbs at `q x d` points: `q`.

        It is the posterior mean, or a cheaper approximation to it.
        """
        return self.marginals(X)[0]

    def restricted(self, kept: Tensor) -> Self:
        """The belief once only the decisions in this mask over `points_in` can be chosen."""
        return self

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of θ at each of `q x d` points: both `batch x q`."""
        mean, covariance = self.joint(X)
        return mean, covariance.diagonal(dim1=-2, dim2=-1).clamp_min(0)

    def interval(self, X: Tensor, level: float) -> tuple[Tensor, Tensor]:
        """The ends of a central interval for θ at each of `q x d` points: both `batch x q`."""
        mean, variance = self.marginals(X)
        reach = ndtri(0.5 + level / 2) * variance.sqrt()
        return mean - reach, mean + reach

    def draws(self, X: Tensor, count: int, spread: float, rng: np.random.Generator) -> Tensor:
        """θ at `m x d` points, `count x m`, with its errors times `spread`."""
        mean, covariance = self.joint(X)
        return draw_normal(mean.expand(count, -1), spread**2 * covariance.to_dense(), rng)

    def factored(self) -> Factored:
        """The belief in the form that gives blocks of its covariance."""
        if not self.gaussian:
            raise InputError(f"{type(self).__name__} is not a Gaussian belief, as this needs.")
        return PosteriorBlocks(self)

    @property
    def num_outputs(self) -> int:
        return 1

    def subset_output(self, idcs: list[int]) -> Self:
        if list(idcs) != list(range(self.num_outputs)):
            outputs = list(range(self.num_outputs))
            raise InputError(f"The model's outputs are {outputs}, so {idcs} is no subset of them.")
        return self

    @property
    def batch_shape(self) -> torch.Size:
        return self.observations.batch_shape

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
        **kwargs: object,
    ) -> Posterior:
        """θ at `batch x q x d` points, or, with `observation_noise`, a replication at each.

        A tensor as `observation_noise` holds `batch x q x 1` variances in the outcome's units.
        """
        X = self.checked_points("X", X)
        mean, covariance = self.joint(X)
        covariance = to_linear_operator(covariance)
        if observation_noise is not False:
            given = isinstance(observation_noise, Tensor)
            noise = as_float64("noise", observation_noise).mT if given else self.noise_at(X)
            noise = noise[..., 0, :] if given and self.num_outputs == 1 else noise
            shape = np.broadcast_shapes(noise.shape, covariance.shape[:-1])
            covariance = covariance + DiagLinearOperator(noise.expand(shape))
        normal = MultivariateNormal(mean, covariance)
        if self.num_outputs > 1:
            normal = _by_output(normal, output_indices)
        posterior = _AnyScalePosterior(normal)
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: object
    ) -> Self:
        """The belief after seeing `Y` (`batch x q x 1`) at `X` (`batch x q x d`).

        `noise` gives those observations' variances in the outcome's units, shaped like `Y`. An
        observation with half the variance of a replication counts as two of them.
        """
        X = self.checked_points("X", X)
        seen = Observations.of(X, checked_outcomes("Y", Y, X))
        if noise is not None:
            usual = self.noise_at(X).detach()
            given = as_variances("noise", checked_outcomes("noise", noise, X))
            counts = (usual / given).nan_to_num(nan=1.0).clamp(1e-12, 1e12)
            seen = replace(seen, counts=counts, spreads=usual * (counts - 1).clamp_min(0))
        return self.condition(seen)

    def checked_points(self, name: str, X: object) -> Tensor:
        return checked_points(name, X, self.observations.X.shape[-1])

    def keywords(self) -> Mapping[str, object]:
        """The constructor's keywords that give this belief, once it has seen its observations."""
        raise InputError(f"A {type(self).__name__} cannot be stored. Leave out storage=.")

    def to_record(self) -> Record:
        """The belief as JSON values. A user's subclass is stored as the kind that it extends."""
        kind = next(each for each in type(self).__mro__ if each.__module__.startswith("gpovs."))
        given = {k: v.tolist() if isinstance(v, Tensor) else v for k, v in self.keywords().items()}
        return {"kind": kind.__name__, "arguments": given, "data": self.observations.to_record()}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Belief:
        return cls(space, **record["arguments"])._having_seen(record["data"])

    def _having_seen(self, data: Record) -> Self:
        seen = Observations.from_record(data)
        return self if seen is None else self.condition(seen)


def checked_points(name: str, X: object, d: int) -> Tensor:
    """`X` as float64, refused unless it is `batch x q x d`."""
    points = as_float64(name, X)
    if points.ndim < 2 or points.shape[-1] != d:
        raise InputError(
            f"{name} has shape {tuple(points.shape)}, but a point has {d} columns. "
            f"Give one row of {d} for each point."
        )
    return points


def checked_outcomes(name: str, Y: object, X: Tensor) -> Tensor:
    """`Y`, given as `batch x q x 1` or as `q`, as `batch x q` in float64."""
    values, q = as_float64(name, Y), X.shape[-2]
    if values.shape[-2:] == (q, 1):
        return values[..., 0]
    if values.shape != (q,):
        raise InputError(
            f"{name} has shape {tuple(values.shape)}, but there are {q} points. "
            f"Give it the shape ({q}, 1)."
        )
    return values


def _by_output(normal: MultivariateNormal, kept: list[int] | None) -> MultivariateNormal:
    """BoTorch's multi-output form of a normal whose last batch dimension is the outputs."""
    mean = normal.mean
    covariance = normal.lazy_covariance_matrix.expand(*mean.shape, mean.shape[-1])
    rows = range(mean.shape[-2]) if kept is None else kept
    each = [MultivariateNormal(mean[..., i, :], covariance[..., i, :, :]) for i in rows]
    return MultitaskMultivariateNormal.from_independent_mvns(each) if len(each) > 1 else each[0]


class _AnyScalePosterior(GPyTorchPosterior):
    """GPyTorch floors variances at 1e-10 and jitters by 1e-8, which swamps outcomes near 1e-9."""

    @property
    def variance(self) -> Tensor:
        diagonal = self.distribution.lazy_covariance_matrix.diagonal(dim1=-2, dim2=-1)
        if self._is_mt:
            return diagonal.clamp_min(0).unflatten(-1, (self.mean.shape[-1], -1)).mT
        return diagonal.clamp_min(0).expand(self.distribution.mean.shape)[..., None]

    def _relative_jitter(self) -> AbstractContextManager[None]:
        largest = self.variance.detach().max().item()
        return settings.cholesky_jitter(double_value=1e-9 * largest + 1e-290)

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        with self._relative_jitter():
            return super().rsample(sample_shape)

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        with self._relative_jitter():
            return super().rsample_from_base_samples(sample_shape, base_samples)
