"""The knowledge gradient over a discrete set of choices."""

from __future__ import annotations

import math
import warnings

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from gpovs.acquisition.best_feasible import FirstOrderKG
from gpovs.acquisition.best_mean import best_mean
from gpovs.acquisition.dominated_volume import DominatedVolume
from gpovs.acquisition.preposterior import OWN_STREAM
from gpovs.acquisition.search import Found
from gpovs.acquisition.values import Values
from gpovs.errors import InputError, check_choice, check_count, check_number
from gpovs.models.belief import checked_points
from gpovs.models.foreign import Scalarized, averages_its_noise
from gpovs.models.goal import GoalBelief
from gpovs.models.noise import KnownNoise, NoiseSpec
from gpovs.observations import as_float64

_MOST_TOGETHER = 128
_MEAN_NOISE = (
    "This model's train_Yvar differs between points, but the model has no noise for a new "
    "replication, so KG uses the mean of train_Yvar everywhere. Pass noise=, a function from n x d "
    "points to their n variances in the outcome's own units, or one number to use everywhere."
)


class DiscreteKnowledgeGradient(AcquisitionFunction):
    """KG(x) = E[maxᵢ μᵢ after one replication at x] − maxᵢ μᵢ, with i over `choices`.

    For the best mean of a Gaussian posterior the expectation is exact, with no sampling. For a
    model with a link or with parts, and for the other utilities, it is an approximation, and
    `exact` is False. x need not be one of the choices.

    Args:
        model: Any model with a Gaussian posterior. It is read once, here.
            An independent belief from gpovs, Gaussian or not, takes its O(k) closed form.
        choices: `k x d` points among which the final decision will be made.
        noise: A replication's variance in the outcome's own units, before any transform: a
            number, or a function from `n x d` points to `n` variances. By default, the model's.
            If that is the mean of a `train_Yvar` that differs between points, there is a warning.
        posterior_transform: An affine objective; a weight of −1 minimizes. A model with several
            outputs needs one, and a replication then observes that objective, with `noise`.
        X_pending: `p x d` points that are being simulated. They shrink the covariance and leave
            the means, which approximates the value of x as an addition to that batch.
        utility: What the final decision is worth. "mean" is its mean. "feasible" is the best mean
            among the decisions that are likely enough to meet the limits, and needs the
            `result.model` of a study with limits. "volume" is the normalized hypervolume that the
            frontier dominates, and needs the `result.model` of a trade-off.
        assurance: For "feasible" and "volume", the probability with which a decision must meet
            the limits.
        replications: How many are to be made at x.
        horizon: For "feasible", how many more replications one decision could get, to show that it
            meets the limits.
        seed: For "feasible" and "volume", which consider only the choices that could become the
            answer. Some of those are drawn at random.
    """

    _log = False

    def __init__(
        self,
        model: Model,
        choices: ArrayLike,
        noise: NoiseSpec | None = None,
        *,
        posterior_transform: PosteriorTransform | None = None,
        X_pending: Tensor | None = None,
        utility: str = "mean",
        assurance: float = 0.9,
        replications: int = 1,
        horizon: int = 20,
        seed: int = 0,
    ) -> None:
        super().__init__(model)
        _check_model(model, posterior_transform)
        self.choices = _checked_choices(choices)
        self.posterior_transform = posterior_transform
        several = model.num_outputs > 1
        self._weight = 1.0 if several else _affine_weight(posterior_transform)
        self.replications = check_count("replications", replications)
        check_choice("utility", utility, ["mean", "feasible", "volume"])
        stated, sign = None if noise is None else KnownNoise(noise), math.copysign(1, self._weight)
        with torch.no_grad():
            if utility == "mean":
                read = Scalarized(model, posterior_transform) if several else model
                values = best_mean(read, self.choices, sign, stated, self.replications)
            else:
                goal, rng = _goal_of(model, utility, self.choices), np.random.default_rng(seed)
                given = self.replications, check_number("assurance", assurance, above=0, below=1)
                if utility == "volume":
                    values = DominatedVolume(goal, self.choices, *given, rng)
                else:
                    goal, horizon = (
                        goal.negated() if sign < 0 else goal,
                        check_count("horizon", horizon),
                    )
                    values = FirstOrderKG(goal, self.choices, stated, *given, horizon, rng)
        if noise is None and averages_its_noise(model):
            warnings.warn(_MEAN_NOISE, stacklevel=2)
        self.values: Values = values
        self.set_X_pending(X_pending)

    @property
    def exact(self) -> bool:
        """Whether the value of one point, with none pending, is the expectation itself."""
        return self.values.exact

    @torch.no_grad()
    def set_X_pending(self, X_pending: Tensor | None = None, streams: Tensor | None = None) -> None:
        """Take the replications under way at these `p x d` points into account.

        In a study, `streams` gives each one's shared stream, or −1 if it has its own.
        """
        given = self.choices[:0] if X_pending is None else X_pending
        pending = checked_points("X_pending", given, self.choices.shape[-1]).detach()
        self.X_pending = None if X_pending is None else pending
        self._pending, self._streams = (
            pending,
            _own_streams(pending) if streams is None else streams,
        )
        self.values = self.values.expecting(pending, self._streams)

    def forward(self, X: Tensor) -> Tensor:
        """From `batch x q x d` candidates to `batch` values.

        For q = 1 it is differentiable in X. The value of several points is the sum of
        each one's KG with those before it pending, which approximates that of the whole batch.
        """
        X = checked_points("X", X, self.choices.shape[-1])
        sloped = torch.is_grad_enabled() and X.requires_grad
        # A very large q, or all the choices as one batch, means that the q dimension was forgotten.
        mistaken = not 0 < X.shape[-2] <= _MOST_TOGETHER or torch.equal(X, self.choices)
        if X.shape[-2] != 1 and (sloped or mistaken):
            raise InputError(
                f"X has shape {tuple(X.shape)}, but KG is optimized one point at a time. Give it "
                f"the shape batch x 1 x d, as X.unsqueeze(-2) does; for a batch of up to "
                f"{_MOST_TOGETHER}, use a discrete optimizer, or sequential=True."
            )
        with torch.set_grad_enabled(sloped):
            batches = X.reshape(-1, *X.shape[-2:])
            values = self.values.at(batches[:, 0], _own_streams(batches))
            for place in range(1, X.shape[-2]):
                later = [self._after(each[:place], each[place]) for each in batches]
                values = torch.logaddexp(values, torch.cat(later))
            values = values + math.log(abs(self._weight))
            return (values if self._log else values.exp()).reshape(X.shape[:-2])

    def _after(self, earlier: Tensor, x: Tensor) -> Tensor:
        earlier = earlier.repeat_interleave(self.replications, dim=0)
        streams = torch.cat([self._streams, _own_streams(earlier)])
        values = self.values.expecting(torch.cat([self._pending, earlier]), streams)
        return values.at(x[None], _own_streams(x[None]))

    def argmax(self) -> int:
        """The index into `choices` of the largest KG, to within a millionth of that value."""
        return self.search().index

    @torch.no_grad()
    def search(self, effort: float = math.inf) -> Found:
        """As `argmax`, but it stops after about `effort` entries of the posterior covariance.

        Returns:
            The best `index` found, its `log_value`, a `log_bound` on every choice, and whether
            it is `proved` to be the best.
        """
        found, shift = self.values.best(effort)[0], math.log(abs(self._weight))
        return Found(
            int(self.values.rows[found.index]), found.log_value + shift, found.log_bound + shift
        )


class LogDiscreteKnowledgeGradient(DiscreteKnowledgeGradient):
    """log KG(x), which stays accurate where KG underflows. It is −inf where KG is exactly 0."""

    _log = True


def _own_streams(X: Tensor) -> Tensor:
    return X.new_full((len(X),), OWN_STREAM)


def _goal_of(model: Model, utility: str, choices: Tensor) -> GoalBelief:
    if isinstance(model, GoalBelief):
        model.checked_points("choices", choices)
        if model.limits if utility == "feasible" else len(model.terms) > len(model.limits):
            return model
    study = "a study with subject_to=" if utility == "feasible" else "a trade-off"
    raise InputError(f"utility={utility!r} needs the result.model of {study}. Or leave it out.")


def _check_model(model: Model, transform: PosteriorTransform | None) -> None:
    for device in {each.device for each in model.parameters()} - {torch.device("cpu")}:
        raise InputError(f"The model is on {device}, but gpovs runs on the CPU. Use model.cpu().")
    if model.num_outputs != 1 and transform is None:
        raise InputError(
            f"The model has {model.num_outputs} outputs, but KG needs one. "
            f"Weigh them with a ScalarizedPosteriorTransform, or use model.subset_output([i])."
        )
    if model.batch_shape:
        raise InputError(
            f"The model is a batch or mixture of shape {tuple(model.batch_shape)}, but the exact "
            f"knowledge gradient needs one Gaussian posterior. Use a single model."
        )


def _checked_choices(choices: ArrayLike) -> Tensor:
    points = as_float64("choices", choices).detach()
    if points.ndim != 2 or not len(points):
        raise InputError(
            f"choices has shape {tuple(points.shape)}. Give at least one point, a row each, "
            f"as space.points() does."
        )
    return points


def _affine_weight(transform: PosteriorTransform | None) -> float:
    """w, for the objective wθ + c. KG is |w| times that of ±θ."""
    if transform is None:
        return 1.0
    weights = getattr(transform, "weights", None)
    if isinstance(weights, Tensor) and weights.numel() == 1 and weights.item():
        return weights.item()
    try:
        probe = torch.tensor([[0.0], [1.0], [-1e3], [1e3]], dtype=torch.float64)
        values = transform.evaluate(probe, X=None).reshape(4)
        weight = values[1] - values[0]
        if weight and torch.allclose(values, values[0] + weight * probe[:, 0]):
            return weight.item()
    except (NotImplementedError, RuntimeError, TypeError):
        pass
    raise InputError(
        f"{type(transform).__name__} is not wθ + c for one output and w ≠ 0, so KG is not exact "
        f"under it. Use ScalarizedPosteriorTransform with one weight."
    )
