"""The parts of a sum, in batches that each have their own inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import torch
from torch import Tensor

from gpovs.models.factored import Factored, Unfactored
from gpovs.models.lattice.diagnostics import row_errors
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.kriging import Kriging
from gpovs.models.lattice.structure_notes import findings
from gpovs.models.snapshots import Restorable, Snapshot
from gpovs.observations import Replications

# From points and the parts' f there to what each adds to a sum, and the slope of that in f.
Shares = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


class Parts(torch.nn.Module, Restorable):
    """Several GPs that answer as one, with each one's outputs in turn."""

    def __init__(self, gps: Sequence[LatticeGP]) -> None:
        super().__init__()
        self.gps, self._registered = tuple(gps), torch.nn.ModuleList(gps)
        self.have_inputs = any(gp.inputs for gp in gps)
        self.fitted_at = max(gp.fitted_at for gp in gps)
        self.pilot_size = max(gp.pilot_size for gp in gps)
        self.work, self.num_outputs = sum(gp.work for gp in gps), sum(gp.num_outputs for gp in gps)

    def with_rows(self, values: Tensor) -> Iterator[tuple[LatticeGP, Tensor]]:
        """Each GP with its own rows of `... x parts x n` values."""
        sizes = [gp.num_outputs for gp in self.gps]
        return zip(self.gps, values.split(sizes, dim=-2), strict=True)

    def _by_gp(self, new: Replications) -> Iterator[tuple[LatticeGP, Replications]]:
        if self.have_inputs:
            # Ignore shared streams, so that all the GPs pool their rows alike.
            new = replace(new, streams=torch.full_like(new.streams, -1))
        return ((gp, new.measuring(own)) for gp, own in self.with_rows(new.means))

    def condition(self, new: Replications) -> Self:
        return type(self)([gp.condition(own) for gp, own in self._by_gp(new)])

    def update(self, new: Replications) -> Self:
        return type(self)([gp.update(own) for gp, own in self._by_gp(new)])

    def refitted(self) -> Self:
        return type(self)([gp.refitted() for gp in self.gps])

    def restored(self, snapshot: Snapshot) -> Self:
        return type(self)(super().restored(snapshot).gps)

    def latent_joint(self, X: Tensor) -> tuple[Tensor, Tensor]:
        means, covariances = zip(*(gp.latent_joint(X) for gp in self.gps), strict=True)
        return _joined(means), _joined(covariances, -3)

    def latent_marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        means, variances = zip(*(gp.latent_marginals(X) for gp in self.gps), strict=True)
        return _joined(means), _joined(variances)

    def latent_means(self, X: Tensor) -> Tensor:
        return _joined(gp.latent_means(X) for gp in self.gps)

    def in_units(self, X: Tensor, f: Tensor) -> tuple[Tensor, Tensor]:
        means, slopes = zip(*(gp.in_units(X, own) for gp, own in self.with_rows(f)), strict=True)
        return _joined(means), _joined(slopes)

    def noise_at(self, X: Tensor) -> Tensor:
        return _joined(gp.noise_at(X) for gp in self.gps)

    def row_errors(self, *, left_out: bool = False) -> Tensor:
        return _joined(row_errors(gp, left_out=left_out) for gp in self.gps)

    def factored(self, shares: Shares) -> Factored:
        """The factored belief about each part's contribution to the sum."""
        if len(self.gps) == 1:
            return Kriging(self.gps[0], shares)

        def marginals(X: Tensor) -> tuple[Tensor, Tensor]:
            f, variances = self.latent_marginals(X)
            means, slopes = shares(X, f)
            return means, variances * slopes**2

        def covariances(X: Tensor) -> Tensor:
            f, found = self.latent_joint(X)
            slopes = shares(X, f)[1]
            return found * slopes[..., None] * slopes[..., None, :]

        def noise(X: Tensor) -> Tensor:
            f = self.latent_means(X)
            return self.noise_at(X) * (shares(X, f)[1] / self.in_units(X, f)[1]) ** 2

        return Unfactored(marginals, covariances, noise)

    @property
    def details(self) -> list[str]:
        return [*(line for gp in self.gps for line in gp.details), *findings(self.gps)]


def _joined(each: Iterable[Tensor], dim: int = -2) -> Tensor:
    found = list(each)
    return found[0] if len(found) == 1 else torch.cat(found, dim=dim)
