"""Counts, means and spreads of what was seen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpovs.errors import InputError


def as_float64(name: str, values: object, *, infinite: bool = False) -> Tensor:
    """`values` as a float64 tensor on the CPU, keeping gradients. Refuses NaN."""
    if isinstance(values, Tensor):
        if values.device.type != "cpu":
            raise InputError(
                f"{name} is on {values.device}, but gpovs runs on the CPU. Use .cpu()."
            )
        # A copy of a tensor from inference mode can take part in a fit.
        tensor = values.to(torch.float64, copy=values.is_inference())
    else:
        try:
            tensor = torch.from_numpy(np.array(values, dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must hold numbers in a regular array: {error}.") from None
    if (tensor.isnan() if infinite else ~tensor.isfinite()).any():
        raise InputError(f"{name} holds NaN or infinity. Remove or replace those entries.")
    return tensor


def as_weights(name: str, values: object) -> Tensor:
    weights = as_float64(name, values)
    if weights.ndim != 1 or (weights < 0).any() or not weights.any():
        raise InputError(f"{name} must be a list of numbers that are not negative, nor all 0.")
    return weights


@dataclass(frozen=True)
class Observations:
    """Sufficient statistics for n groups of replications, each at one point.

    Attributes:
        X: `batch x n x d` points.
        counts: `batch x n` numbers of replications. A zero leaves its row out.
        means: `batch x n` sample means.
        spreads: `batch x n` sums of squared deviations from those means.
    """

    X: Tensor
    counts: Tensor
    means: Tensor
    spreads: Tensor

    @classmethod
    def of(cls, X: Tensor, values: Tensor) -> Observations:
        """One replication a row, from `batch x n x d` points and `batch x n` values."""
        ones = values.new_ones(X.shape[:-1])
        return cls(X, ones, values, torch.zeros_like(ones))

    @classmethod
    def none(cls, X: Tensor) -> Observations:
        """No replications at the `n x d` points `X`."""
        zeros = X.new_zeros(len(X))
        return cls(X, zeros, zeros, zeros)

    @classmethod
    def empty(cls, d: int) -> Observations:
        """No rows at all, in a space of d coordinates."""
        return cls.none(torch.zeros(0, d, dtype=torch.float64))

    @classmethod
    def from_record(cls, record: Mapping[str, object]) -> Observations | None:
        """What `to_record` stored, or None if that has no rows."""
        columns = {name: torch.tensor(each, dtype=torch.float64) for name, each in record.items()}
        return cls(**columns) if len(columns["X"]) else None

    def to_record(self) -> dict[str, object]:
        """The rows that have replications, as lists. There is no batch."""
        return {name: each.tolist() for name, each in vars(self.rows(self.counts > 0)).items()}

    def rows(self, kept: Tensor) -> Observations:
        """The rows in a mask of `n`. `X` and `counts` have no batch."""
        means, spreads = self.means[..., kept], self.spreads[..., kept]
        return Observations(self.X[kept], self.counts[kept], means, spreads)

    def __len__(self) -> int:
        return self.X.shape[-2]

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size(
            np.broadcast_shapes(self.X.shape[:-2], self.counts.shape[:-1], self.means.shape[:-1])
        )

    @property
    def variances(self) -> Tensor:
        """Sample variances, `batch x n`; NaN below two replications."""
        return torch.where(self.counts > 1, self.spreads / (self.counts - 1), torch.nan)

    def are_binary(self, sign: float = 1.0) -> bool:
        """Whether every replication gave 0 or `sign`: the sums are whole, and Σy² = Σ|y|."""
        counts, shares = self.counts.numpy(), sign * self.means.detach().numpy()
        sums = counts * shares
        errors = abs(sums - sums.round()) + abs(self.spreads.detach().numpy() - sums * (1 - shares))
        # Relative, or outcomes in tiny units would pass for zeros.
        return bool((errors <= 1e-12 * counts**2 * (abs(shares) * counts > 0.5)).all())

    def counts_at(self, X: Tensor) -> Tensor:
        """The replications at each of `q x d` points: `q`. There is no batch."""
        if X.numel() * len(self) < 1e5:
            return (X[:, None] == self.X).all(dim=-1).double() @ self.counts
        both = np.concatenate([X.numpy(), self.X.numpy()])
        groups = torch.from_numpy(np.unique(both, axis=0, return_inverse=True)[1].ravel())
        return groups[len(X) :].bincount(self.counts, len(both))[groups[: len(X)]]

    def negated(self) -> Observations:
        return replace(self, means=-self.means)

    def joined(self, other: Observations) -> Observations:
        """These rows and then `other`'s, with batch dimensions broadcast."""
        return Observations(
            concatenate(self.X, other.X, dim=-2),
            concatenate(self.counts, other.counts, dim=-1),
            concatenate(self.means, other.means, dim=-1),
            concatenate(self.spreads, other.spreads, dim=-1),
        )

    def runs(self, chosen: Tensor) -> Observations:
        """Some problems out of a batch of one dimension, over the same points."""
        columns = (self.counts, self.means, self.spreads)
        return Observations(self.X, *(each[chosen] if each.ndim > 1 else each for each in columns))

    def merged(self, other: Observations) -> Observations:
        """Both sets pooled row by row, for the same points in the same order."""
        counts = self.counts + other.counts
        difference = other.means - self.means
        shift = difference * (other.counts / counts.clamp_min(1e-300))
        spreads = torch.addcmul(self.spreads + other.spreads, difference * shift, self.counts)
        return Observations(self.X, counts, self.means + shift, spreads)

    def pooled(self) -> Observations:
        """One row for each distinct point, in order of first appearance. `X` has no batch."""
        rows = self.X.detach().numpy()
        _, first, groups = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        rank = np.argsort(np.argsort(first))
        return self.grouped(self.X[np.sort(first)], torch.from_numpy(rank[groups.ravel()]))

    def grouped(self, X: Tensor, groups: Tensor) -> Observations:
        """Pool row i into row `groups[..., i]` of the `m x d` points `X`.

        n = Σ nᵢ, mean = Σ nᵢ meanᵢ / n, spread = Σ spreadᵢ + Σ nᵢ (meanᵢ − mean)².
        """
        groups, counts, means, spreads = torch.broadcast_tensors(
            groups, self.counts, self.means, self.spreads
        )
        zeros = means.new_zeros(*means.shape[:-1], len(X))
        totals = zeros.scatter_add(-1, groups, counts)
        if groups.ndim == 1 and counts.numpy().all() and len(set(groups.tolist())) == len(groups):
            # No two rows meet, as in a round of one replication each.
            return Observations(
                X, totals, *(zeros.scatter_add(0, groups, t) for t in (means, spreads))
            )
        shares = counts / totals.gather(-1, groups).clamp_min(1e-300)
        pooled = zeros.scatter_add(-1, groups, shares * means)
        # A second pass removes the rounding, so that equal values have exactly no spread.
        pooled = pooled + zeros.scatter_add(
            -1, groups, shares * (means - pooled.gather(-1, groups))
        )
        between = counts * (means - pooled.gather(-1, groups)) ** 2
        return Observations(X, totals, pooled, zeros.scatter_add(-1, groups, spreads + between))


@dataclass(frozen=True)
class Replications(Observations):
    """A study's results, a row each.

    Attributes:
        streams: `n`, each one's shared stream, or −1 if it had its own.
        outputs: For each, all its outputs by name in the user's sign, if it named them.
    """

    streams: Tensor
    outputs: Sequence[Mapping[str, Any] | None]

    def measuring(self, values: Tensor) -> Replications:
        """The same replications with `L x n` other outcomes."""
        return replace(self, means=values, spreads=torch.zeros_like(values))

    def rows(self, kept: Tensor) -> Replications:
        outputs = [each for each, keep in zip(self.outputs, kept.tolist(), strict=True) if keep]
        return Replications(**vars(super().rows(kept)), streams=self.streams[kept], outputs=outputs)


def concatenate(first: Tensor, second: Tensor, dim: int) -> Tensor:
    """`torch.cat` along a negative `dim`, broadcasting the dimensions before it."""
    if first.shape[:dim] != second.shape[:dim]:
        batch = np.broadcast_shapes(first.shape[:dim], second.shape[:dim])
        first, second = (each.expand(*batch, *each.shape[dim:]) for each in (first, second))
    return torch.cat([first, second], dim=dim)
