"""The knowledge gradient in Ax's modular BoTorch generator."""

from __future__ import annotations

from typing import Any

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.acquisition import Acquisition
from ax.generators.torch_base import TorchOptConfig
from botorch.acquisition.input_constructors import acqf_input_constructor
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from gpovs.acquisition import DiscreteKnowledgeGradient, LogDiscreteKnowledgeGradient
from gpovs.errors import InputError
from gpovs.models.foreign import averages_its_noise
from gpovs.models.noise import NearestNoise, NoiseSpec
from gpovs.observations import Observations
from gpovs.policies.knowledge_gradient import KnowledgeGradient
from gpovs.spaces import Lattice
from gpovs.spaces.lattice.listing import MAX_LISTED


@acqf_input_constructor(DiscreteKnowledgeGradient, LogDiscreteKnowledgeGradient)
def construct_inputs(
    model: Model,
    choices: Tensor | None = None,
    noise: NoiseSpec | None = None,
    posterior_transform: PosteriorTransform | None = None,
    X_pending: Tensor | None = None,
    constraints: object = None,
) -> dict[str, Any]:
    """KG's arguments. Ax drops any that are not named, and minimizes by `posterior_transform`."""
    if constraints or model.num_outputs > 1:
        raise InputError(
            "In Ax the knowledge gradient takes one metric and no outcome constraints. Optimize "
            "one metric, or use gpovs.minimize with subject_to=."
        )
    if choices is None:
        raise InputError(
            "Ax tells an acquisition function only the bounds, but the knowledge gradient needs "
            "the choices. Use gpovs.integrations.ax.knowledge_gradient_strategy(), or give "
            "`choices` in botorch_acqf_options."
        )
    return {
        "model": model,
        "choices": choices,
        "noise": noise,
        "posterior_transform": posterior_transform,
        "X_pending": X_pending,
    }


class KnowledgeGradientAcquisition(Acquisition):
    """Gives KG the search space's points, and may repeat one, as Ax's optimizers never do."""

    def __init__(self, *, search_space_digest: Any, torch_opt_config: Any, **rest: object) -> None:
        self._feasible = _feasible_points(search_space_digest, torch_opt_config)
        super().__init__(
            search_space_digest=search_space_digest, torch_opt_config=torch_opt_config, **rest
        )

    def _construct_botorch_acquisition(
        self, botorch_acqf_class: Any, botorch_acqf_options: dict[str, Any], model: Model
    ) -> Any:
        options = {"choices": self._choices(), **botorch_acqf_options}
        if options.get("noise") is None and averages_its_noise(model):
            options["noise"] = self._reported_noise()
        return super()._construct_botorch_acquisition(botorch_acqf_class, options, model)

    def _reported_noise(self) -> NearestNoise:
        """The squared standard error of the nearest trial, averaged over that trial's repeats."""
        trials = self.surrogate.training_data[0]
        by_point = Observations.of(trials.X, trials.Yvar[:, 0]).pooled()
        widths = self._feasible.amax(dim=0) - self._feasible.amin(dim=0)
        return NearestNoise(by_point.X, by_point.means, widths.where(widths > 0, 1.0))

    def _choices(self) -> Tensor:
        """The feasible points, less those that are pending and have never given a result.

        An abandoned trial stays pending, so its point would otherwise be proposed for ever.
        """
        kept = torch.ones(len(self._feasible), dtype=torch.bool)
        for point in () if self.X_pending is None else self.X_pending:
            if self.X_observed is None or not _matches(self.X_observed, point).any():
                kept &= ~_matches(self._feasible, point)
        return self._feasible[kept] if kept.sum() > 1 else self._feasible

    def optimize(self, n: int, *args: object, **kwargs: object) -> tuple[Tensor, Tensor, Tensor]:
        """`n x d` points, each the best with the earlier ones pending; their values and weights."""
        points: list[Tensor] = []
        kg, values = self.acqf, []
        pending = [] if self.X_pending is None else list(self.X_pending)
        for _ in range(n):
            if points:
                kg.set_X_pending(torch.stack(pending + points))
            points.append(kg.choices[kg.search(KnowledgeGradient.effort).index])
            values.append(kg(points[-1][None]))
        return torch.stack(points), torch.stack(values), torch.ones(n, dtype=torch.float64)


def _matches(X: Tensor, point: Tensor) -> Tensor:
    return torch.isclose(X, point, rtol=1e-12, atol=0).all(dim=-1)


def _feasible_points(digest: SearchSpaceDigest, config: TorchOptConfig) -> Tensor:
    """The `k x d` points that meet the parameter constraints, as Ax's transforms leave them."""
    fixed = {i: [value] for i, value in (config.fixed_features or {}).items()}
    levels = {**digest.discrete_choices, **fixed}
    axes = {f"x{i}": list(levels[i]) for i in range(len(digest.feature_names))}
    rules = _rules(config.linear_constraints, "<=") + _rules(config.equality_constraints, "==")
    lattice = Lattice(axes, constraints=rules)
    if not lattice.listed:
        raise InputError(
            f"The search space has too many points to list: in Ax the limit is {MAX_LISTED:,}. "
            f"Use a larger step_size, or gpovs.minimize, which has no limit."
        )
    return lattice.points()


def _rules(constraints: tuple[Tensor, Tensor] | None, relation: str) -> list[str]:
    """Ax's (A, b) as a lattice's expressions."""
    if constraints is None:
        return []
    weights, bounds = constraints
    sums = [" + ".join(f"{w} * x{i}" for i, w in enumerate(row) if w) for row in weights.tolist()]
    pairs = zip(sums, bounds.flatten().tolist(), strict=True)
    return [f"{total} {relation} {bound}" for total, bound in pairs]
