"""What a GP forecasts for each item of a list, under each of the item's options."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpovs.models.lattice.gp import LatticeGP
from gpovs.numerics.linalg import cholesky
from gpovs.policies.lattice.item_options import ItemOptions
from gpovs.spaces.lattice.steps import Steps


class ItemForecast:
    """Every figure is `L x points`: one for each output, at each of the `options`' points."""

    def __init__(self, gp: LatticeGP, steps: Steps, rng: np.random.Generator) -> None:
        assert gp.inputs
        self._gp, self._rng, self.options = gp, rng, ItemOptions(gp.inputs, steps, rng)

    @cached_property
    def _latent(self) -> tuple[Tensor, Tensor]:
        return self._gp.latent_marginals(self.options.points)

    @cached_property
    def _root(self) -> Tensor:
        points = self.options.points
        scale = self._gp.kernel.variances(points).amax(dim=-1)[:, None, None]
        return cholesky(self._gp.latent_joint(points)[1], scale)

    def errors(self, heat: float) -> Tensor | float:
        """A draw of the errors on the link's scale, times `heat`."""
        if not heat:
            return 0.0
        normals = torch.from_numpy(self._rng.standard_normal((*self._root.shape[:2], 1)))
        return heat * (self._root @ normals)[..., 0]

    def means(self, heat: float = 0.0) -> Tensor:
        """In the user's units, with such a draw added."""
        return self._gp.in_units(self.options.points, self._latent[0] + self.errors(heat))[0]

    @property
    def variances(self) -> Tensor:
        """In the user's units."""
        f, variances = self._latent
        slopes = self._gp.in_units(self.options.points, f)[1]
        return variances if slopes is None else variances * slopes**2
