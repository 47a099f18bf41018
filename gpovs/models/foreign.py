"""How the knowledge gradient reads BoTorch models that are not gpovs's own."""

from __future__ import annotations

import gpytorch
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.exceptions import BotorchError
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.models.model import Model
from botorch.models.transforms import Standardize
from botorch.posteriors import GPyTorchPosterior, Posterior
from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood
from torch import Tensor

from gpovs.errors import InputError
from gpovs.models.factored import Factored, Moments, PriorBlocks
from gpovs.numerics.linalg import cholesky, solve_lower


class Scalarized(Model):
    """An affine function of a model's several outputs, as a model of one."""

    num_outputs = 1

    def __init__(self, model: Model, transform: PosteriorTransform) -> None:
        super().__init__()
        self.model, self._transform = model, transform

    def posterior(self, X: Tensor, observation_noise: bool = False, **kwargs: object) -> Posterior:
        try:
            return self.model.posterior(
                X, observation_noise=observation_noise, posterior_transform=self._transform
            )
        except (BotorchError, NotImplementedError, RuntimeError) as error:
            remedy = "Give noise=." if observation_noise else "Give one weight for each output."
            raise InputError(f"The model's outputs cannot be weighed: {error} {remedy}") from error


class PosteriorBlocks(Factored):
    """Any Gaussian BoTorch model, read through `posterior` a block at a time."""

    thread_safe = False
    _BLOCK = 256

    def __init__(self, model: Model) -> None:
        self._model = model
        stored = (*model.parameters(), *model.buffers())
        # Handing a model another dtype would convert it in place.
        self._dtype = next((t.dtype for t in stored if t.is_floating_point()), torch.float64)

    def at(self, X: Tensor) -> Moments:
        means, variances = zip(*map(self._marginals, X.split(self._BLOCK)), strict=True)
        return Moments(X, torch.cat(means), torch.cat(variances), X.new_zeros(len(X), 0))

    def prior_against(self, X: Tensor) -> PriorBlocks:
        def block(rows: Tensor, columns: Tensor) -> Tensor:
            return self._joint(torch.cat([rows, columns]))[1][: len(rows), len(rows) :]

        def band(rows: Tensor) -> Tensor:
            return torch.cat([block(rows, columns) for columns in X.split(self._BLOCK)], dim=1)

        return lambda rows, out=None: torch.cat([band(each) for each in rows.split(self._BLOCK)])

    def noise_at(self, at: Moments) -> Tensor:
        extra = [
            self._marginals(each, observation_noise=True)[1] - self._marginals(each)[1]
            for each in at.X.split(self._BLOCK)
        ]
        return torch.cat(extra).clamp_min(0)

    def _marginals(self, X: Tensor, observation_noise: bool = False) -> tuple[Tensor, Tensor]:
        # Not `.variance`, which GPyTorch floors at 1e-10 whatever the outcome's units.
        mean, covariance = self._joint(X, observation_noise)
        return mean, covariance.diagonal().clamp_min(0)

    def _joint(self, X: Tensor, observation_noise: bool = False) -> tuple[Tensor, Tensor]:
        # Cholesky at any size, where GPyTorch could switch to iterative approximations.
        with gpytorch.settings.fast_computations(False, False, False):
            posterior = self._model.posterior(
                X.to(self._dtype), observation_noise=observation_noise
            )
            if not isinstance(posterior, GPyTorchPosterior) or isinstance(
                posterior, GaussianMixturePosterior
            ):
                raise InputError(
                    f"The exact knowledge gradient needs a Gaussian posterior, but this model "
                    f"gives a {type(posterior).__name__}. If it has a nonlinear outcome transform "
                    f"such as Log, apply that to train_Y yourself."
                )
            normal = posterior.distribution
            _check_one_row_each(normal.mean, X)
            return normal.mean.double(), normal.covariance_matrix.double()


class SingleTaskBlocks(PosteriorBlocks):
    """A `SingleTaskGP` read through its kernel and one Cholesky factor, which is far faster."""

    def __init__(self, model: SingleTaskGP) -> None:
        super().__init__(model)
        model.eval()
        (self._train_X,) = model.train_inputs
        transform = getattr(model, "outcome_transform", None)
        self._shift = 0.0 if transform is None else transform.means.item()
        self._scale = 1.0 if transform is None else transform.stdvs.item()
        with torch.no_grad():
            observed = model.likelihood(model.forward(self._train_X), self._train_X)
            self._factor = cholesky(observed.covariance_matrix)
            self._whitened = solve_lower(
                self._factor, (model.train_targets - observed.mean)[:, None]
            )

    @staticmethod
    def suits(model: Model) -> bool:
        """Whether nothing stands between the kernel and `posterior` but a shift and a scale."""
        outcome = getattr(model, "outcome_transform", None)
        return (
            type(model) is SingleTaskGP
            and model.train_targets.dtype == torch.float64
            and (outcome is None or type(outcome) is Standardize)
        )

    def at(self, X: Tensor) -> Moments:
        inputs, kernel = self._model.transform_inputs(X), self._model.covar_module
        _check_one_row_each(inputs, X)
        explained = solve_lower(self._factor, kernel(self._train_X, inputs).to_dense()).T
        mean = self._model.mean_module(inputs) + (explained @ self._whitened)[:, 0]
        variance = (kernel(inputs, diag=True) - explained.square().sum(dim=-1)).clamp_min(0)
        scale = self._scale
        return Moments(X, self._shift + scale * mean, scale**2 * variance, scale * explained)

    def prior_against(self, X: Tensor) -> PriorBlocks:
        transform, kernel = self._model.transform_inputs, self._model.covar_module
        columns = transform(X)
        return lambda rows, out=None: self._scale**2 * kernel(transform(rows), columns).to_dense()

    def noise_at(self, at: Moments) -> Tensor:
        likelihood = self._model.likelihood
        if type(likelihood) not in (GaussianLikelihood, FixedNoiseGaussianLikelihood):
            return super().noise_at(at)
        return (self._scale**2 * likelihood.noise.mean()).expand(len(at))


def averages_its_noise(model: Model) -> bool:
    """Whether it was given variances that differ between points, as `train_Yvar`.

    BoTorch then takes their mean as the noise at any new point. It does so for each output or task.
    """
    for part in model.modules():
        if not isinstance(getattr(part, "likelihood", None), FixedNoiseGaussianLikelihood):
            continue
        groups = [part.likelihood.noise]
        if isinstance(part, MultiTaskGP):
            tasks = part.train_inputs[0][..., part._task_feature]
            groups = [part.likelihood.noise[..., tasks == task] for task in tasks.unique()]
        if any(not torch.allclose(each, each[..., :1], atol=0) for each in groups):
            return True
    return False


def _check_one_row_each(result: Tensor, X: Tensor) -> None:
    if len(result) != len(X):
        raise InputError(
            "The model's input transform turns one point into several, so one replication has no "
            "single value. Use a model without it."
        )
