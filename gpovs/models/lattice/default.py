"""The GPs that a study makes for itself."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from gpovs import constants
from gpovs.models.lattice.gp import LatticeGP
from gpovs.observations import Observations
from gpovs.spaces.space import Space

Variance = float | Sequence[float] | None


def default_gp(
    space: Space,
    variance: Variance,
    *,
    shares_streams: bool,
    kernel: str = "power",
    power: float | None = None,
    data: Observations | None = None,
    link: str = "identity",
) -> LatticeGP:
    """A model whose axes may bend, and whose noise may vary along them."""
    return LatticeGP(
        data,
        space=space,
        kernel=kernel,
        power=power,
        warp_inputs="ranks",
        link=link,
        noise="varying" if variance is None else variance,
        common_random_numbers=shares_streams,
        refit=constants.ADDITIVE_REFIT if kernel == "additive" else constants.REFIT,
    )


def searched_gp(
    space: Space, variance: Variance = None, outputs: Observations | None = None
) -> LatticeGP:
    """For a search's objective, or for the batch of outputs that some empty observations have.

    Over many axes, only structure makes up for few points, and there are too few to fit a bend and
    a noise along each axis. A limited output needs the structure on few axes too: with a plane
    about its bound, it does not pass every point once their average passes.
    """
    if space.wide:
        link = "auto" if outputs is not None else "objective" if variance is None else "identity"
        return LatticeGP(
            outputs,
            space=space,
            kernel="additive",
            link=link,
            noise=variance,
            common_random_numbers=True,
            refit=constants.ADDITIVE_REFIT,
        )
    if outputs is None:
        return default_gp(space, variance, shares_streams=True)
    return default_gp(
        space, None, shares_streams=True, kernel="additive", link="auto", data=outputs
    )


def no_rows(space: Space, outputs: int) -> Observations:
    none, empty = torch.zeros(0, len(space.names)).double(), torch.zeros(outputs, 0).double()
    return Observations(none, none[:, 0], empty, empty)


def outputs_gp(space: Space, bounds: Tensor) -> LatticeGP:
    """For L outputs, each with its limit or NaN."""
    model = searched_gp(space, outputs=no_rows(space, len(bounds)))
    model.likelihood.bounds = bounds[:, None]
    return model
