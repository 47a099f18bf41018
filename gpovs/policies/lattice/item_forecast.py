"""What a GP forecasts for each item of a list, under each of the item's options."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpovs.models.belief import Belief
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.robust.pairing import Pairing
from gpovs.numerics.linalg import cholesky
from gpovs.policies.lattice.item_options import ItemOptions
from gpovs.spaces.lattice.steps import Steps


class ItemForecast:
    """Forecasts for a GP's L outputs at each of the `options`' points, all `L x points`.

    Under scenarios, each forecast is a mixture weighted by the model's `scenario_shares`.
    """

    def __init__(
        self, model: Belief, gp: LatticeGP, steps: Steps, rng: np.random.Generator
    ) -> None:
        assert gp.inputs
        self._gp, self._rng, self.options = gp, rng, ItemOptions(gp.inputs, steps, rng)
        shares = model.scenario_shares(gp, torch.from_numpy(steps.here)[None])
        self._points, self._shares = (
            [self.options.points],
            torch.ones(1, gp.num_outputs, 1).double(),
        )
        if shares is not None:
            (used,), pairing = shares.any(dim=0).nonzero().T, Pairing.of(gp.inputs.space)
            self._points = [pairing.under(self.options.points, each) for each in used]
            self._shares = shares.T[used, :, None]

    @cached_property
    def _latent(self) -> tuple[Tensor, Tensor]:
        """f's means and variances, with a first dimension for the scenarios."""
        means, variances = zip(*map(self._gp.latent_marginals, self._points), strict=True)
        return torch.stack(means), torch.stack(variances)

    @cached_property
    def _root(self) -> Tensor:
        """The Cholesky factor of each output's covariance, under its main scenario."""
        main, size = self._shares[..., 0].argmax(dim=0), len(self.options.points)
        covariance = self._shares.new_empty(len(main), size, size)
        for each in main.unique():
            covariance[main == each] = self._gp.latent_joint(self._points[each])[1][main == each]
        scale = self._gp.kernel.variances(self.options.points).amax(dim=-1)[:, None, None]
        return cholesky(covariance, scale)

    def errors(self, error_scale: float) -> Tensor | float:
        """A draw of the errors on the link's scale, times `error_scale`."""
        if not error_scale:
            return 0.0
        normals = torch.from_numpy(self._rng.standard_normal((*self._root.shape[:2], 1)))
        return error_scale * (self._root @ normals)[..., 0]

    def means(self, error_scale: float = 0.0) -> Tensor:
        """The means in the user's units, plus a draw of the errors times `error_scale`."""
        means = self._gp.in_units(self.options.points, self._latent[0] + self.errors(error_scale))[
            0
        ]
        return (self._shares * means).sum(dim=0)

    @property
    def variances(self) -> Tensor:
        """The variances in the user's units, by the delta method."""
        f, variances = self._latent
        slopes = self._gp.in_units(self.options.points, f)[1]
        return (self._shares * (variances if slopes is None else variances * slopes**2)).sum(dim=0)
