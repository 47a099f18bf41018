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
    """A GP with warped axes, and with noise that varies along them unless it is known."""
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
    space: Space,
    variance: Variance = None,
    outputs: Observations | None = None,
    *,
    shares_streams: bool = True,
) -> LatticeGP:
    """The GP for a search's objective, or for the batch of outputs in the empty `outputs`.

    Over many axes the points are too few to fit a warp and a noise profile along each, so the
    additive kernel is used. A limited output gets that kernel on few axes too: its plane keeps the
    model from judging every point feasible just because their average is.
    """
    if space.wide:
        link = "auto" if outputs is not None else "objective" if variance is None else "identity"
        return LatticeGP(
            outputs,
            space=space,
            kernel="additive",
            link=link,
            noise=variance,
            common_random_numbers=shares_streams,
            refit=constants.ADDITIVE_REFIT,
        )
    if outputs is None:
        return default_gp(space, variance, shares_streams=shares_streams)
    return default_gp(
        space, None, shares_streams=shares_streams, kernel="additive", link="auto", data=outputs
    )


def no_rows(space: Space, outputs: int) -> Observations:
    none, empty = torch.zeros(0, len(space.names)).double(), torch.zeros(outputs, 0).double()
    return Observations(none, none[:, 0], empty, empty)


def outputs_gp(space: Space, bounds: Tensor) -> LatticeGP:
    """The prior GP for L outputs. `bounds` holds each one's limit, or NaN."""
    model = searched_gp(space, outputs=no_rows(space, len(bounds)))
    model.likelihood.bounds = bounds[:, None]
    return model
