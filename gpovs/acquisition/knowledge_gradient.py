"""The exact knowledge gradient over a discrete set of choices."""

from __future__ import annotations

import math

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from gpovs.acquisition.search import Found
from gpovs.acquisition.values import GaussianValues, IndependentValues
from gpovs.errors import InputError
from gpovs.models.belief import checked_points
from gpovs.models.noise import KnownNoise, NoiseSpec
from gpovs.models.selection.independent import IndependentBelief
from gpovs.observations import as_float64


class DiscreteKnowledgeGradient(AcquisitionFunction):
    """KG(x) = E[maxᵢ μᵢ after one replication at x] − maxᵢ μᵢ, with i over `choices`.

    The expectation is exact, with no sampling. x need not be one of the choices.

    Args:
        model: Any single-output model with a Gaussian posterior. It is read once, here.
            An independent belief from gpovs, Gaussian or not, takes its O(k) closed form.
        choices: `k x d` points among which the final decision will be made.
        noise: A replication's variance in the outcome's own units, before any transform: a
            number, or a function from `n x d` points to `n` variances. By default, the model's.
        posterior_transform: An affine objective; a weight of −1 minimizes.
        X_pending: `p x d` points that are being simulated. They shrink the covariance and leave
            the means, which approximates the value of x as an addition to that batch.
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
    ) -> None:
        super().__init__(model)
        _check_model(model)
        self.choices = _checked_choices(choices)
        self.posterior_transform = posterior_transform
        self._weight = _affine_weight(posterior_transform)
        self._noise = None if noise is None else KnownNoise(noise)
        self.set_X_pending(X_pending)

    @torch.no_grad()
    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Take the replications under way at these `p x d` points into account."""
        given = self.choices[:0] if X_pending is None else X_pending
        pending = checked_points("X_pending", given, self.choices.shape[-1]).detach()
        self.X_pending = None if X_pending is None else pending
        kind = IndependentValues if isinstance(self.model, IndependentBelief) else GaussianValues
        self._values = kind(self.model, self.choices, self._weight < 0, self._noise, pending)

    def forward(self, X: Tensor) -> Tensor:
        """From `batch x 1 x d` candidates to `batch` values. Differentiable in X."""
        X = checked_points("X", X, self.choices.shape[-1])
        if X.shape[-2] != 1:
            raise InputError(
                f"X has shape {tuple(X.shape)}, but KG values one point at a time. Give it the "
                f"shape batch x 1 x d, as X.unsqueeze(-2) does; for several points, use "
                f"optimize_acqf_discrete, or optimize_acqf with sequential=True."
            )
        with torch.set_grad_enabled(torch.is_grad_enabled() and X.requires_grad):
            values = self._values.at(X.reshape(-1, X.shape[-1])) + math.log(abs(self._weight))
            return (values if self._log else values.exp()).reshape(X.shape[:-2])

    def argmax(self) -> int:
        """The index into `choices` of the largest KG, to within a millionth of that value."""
        return self.search().index

    @torch.no_grad()
    def search(self, effort: float = math.inf) -> Found:
        """As `argmax`, but giving up the proof after computing about `effort` slopes.

        Returns:
            The best `index` found, its `log_value`, a `log_bound` on every choice, and whether
            it is `proved` to be the best.
        """
        found, shift = self._values.best(effort), math.log(abs(self._weight))
        return Found(found.index, found.log_value + shift, found.log_bound + shift)


class LogDiscreteKnowledgeGradient(DiscreteKnowledgeGradient):
    """log KG(x), which stays accurate where KG underflows. It is −inf where KG is exactly 0."""

    _log = True


def _check_model(model: Model) -> None:
    for device in {each.device for each in model.parameters()} - {torch.device("cpu")}:
        raise InputError(f"The model is on {device}, but gpovs runs on the CPU. Use model.cpu().")
    if model.num_outputs != 1:
        raise InputError(
            f"The model has {model.num_outputs} outputs, but KG needs one. "
            f"Use model.subset_output([i])."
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
