"""A GP's training data, checked and put on a scale."""

from __future__ import annotations

from dataclasses import replace

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gpovs import constants
from gpovs.errors import InputError, check_choice
from gpovs.models.belief import checked_outcomes
from gpovs.models.noise import KnownNoise, NearestNoise, NoiseFunction, NoiseSpec, as_variances
from gpovs.numerics.magnitudes import LARGEST, scale_fault, too_large
from gpovs.observations import Observations, as_float64
from gpovs.spaces.space import Space

# One covariance matrix over this many points takes 800 MB.
MAX_POINTS = 10_000


def training_rows(
    train_X: ArrayLike | Observations | None, train_Y: ArrayLike | None, space: Space | None
) -> Observations:
    if space is not None and not (isinstance(space, Space) and space.axes):
        raise InputError(f"space must be a gpovs.Lattice, not {space!r}.")
    if isinstance(train_X, Observations):
        return train_X
    if train_X is None and train_Y is None and space is not None:
        return Observations.empty(len(space.names))
    if train_X is None or train_Y is None:
        raise InputError("LatticeGP needs both train_X and train_Y, or neither and a space.")
    X = as_float64("train_X", train_X).detach()
    if X.ndim != 2 or (space is not None and X.shape[1] != len(space.names)):
        raise InputError(
            f"train_X has shape {tuple(X.shape)}. Give it a row a replication and a column an axis."
        )
    Y = as_float64("train_Y", train_Y).detach()
    _check_size_and_scale(X, Y)
    if Y.ndim == 2 and len(Y) == len(X) and Y.shape[1] > 1:
        return Observations(X, X.new_ones(len(X)), Y.T, torch.zeros_like(Y.T))
    Y = checked_outcomes("train_Y", Y, X)
    if Y.ndim != 1:
        raise InputError(f"train_Y has batch dimensions. Give it the shape ({len(X)}, 1).")
    return Observations.of(X, Y)


def _check_size_and_scale(X: Tensor, Y: Tensor) -> None:
    if len(X) > MAX_POINTS and (points := len(X.unique(dim=0))) > MAX_POINTS:
        raise InputError(
            f"train_X has {points:,} distinct points, and the limit is {MAX_POINTS:,}. Round them "
            f"to fewer levels, or take a sample."
        )
    for values in Y.T if Y.ndim == 2 else [Y]:
        size = float(values.abs().max()) if values.numel() else 0.0
        if fault := too_large(size) if size > LARGEST else scale_fault(values.numpy()):
            raise InputError(f"train_Y {fault}")


def replaced(
    rows: Observations, streams: Tensor, X: Tensor | None, Y: Tensor | None, *, strict: bool
) -> tuple[Observations, Tensor]:
    """The rows and their streams, as `LatticeGP.set_train_data` leaves them."""
    seen = training_rows(rows.X if X is None else X, rows.means if Y is None else Y, None)
    whole = X is not None and Y is not None
    if (strict or not whole) and len(seen) not in (len(rows), whole * rows.counts.sum().item()):
        raise InputError(
            f"The model has {len(rows)} rows, not {len(seen)}. "
            f"Give both inputs and targets, with strict=False."
        )
    if not whole:
        return replace(rows, X=seen.X, means=seen.means), streams
    return pooled_by_stream(seen, torch.full_like(seen.counts, -1))


def with_known_noise(
    seen: Observations, noise: NoiseSpec | str | None, train_Yvar: ArrayLike | None, spans: Tensor
) -> tuple[Observations, NoiseFunction | None]:
    """The rows, with counts in proportion to their precision, and the known noise, if any."""
    if isinstance(noise, str):
        check_choice("noise", noise, ["varying"])
    known: NoiseFunction | None = None if isinstance(noise, str | None) else KnownNoise(noise)
    if train_Yvar is None:
        return seen, known
    if seen.means.ndim > 1:
        raise InputError("train_Yvar is for one output. Fit a model to each, or leave it out.")
    variances = as_variances("train_Yvar", checked_outcomes("train_Yvar", train_Yvar, seen.X))
    floor = constants.NOISE_FLOOR * location_and_variance(seen)[1]
    variances = variances.detach().clamp_min(floor)
    if known is None:
        precisions = Observations.of(seen.X, 1 / variances).pooled()
        known = NearestNoise(precisions.X, 1 / precisions.means, spans)
    return replace(seen, counts=known(seen.X).clamp_min(floor) / variances), known


def extents(X: Tensor, space: Space | None) -> tuple[Tensor, Tensor]:
    """Each axis's lowest coordinate and width."""
    if space is not None:
        X = torch.from_numpy(space.box_corners())
    elif not len(X):
        raise InputError("train_X has no rows. Give it some, or give a space.")
    spans = X.amax(dim=0) - X.amin(dim=0)
    return X.amin(dim=0), torch.where(spans > 0, spans, 1.0)


def pooled_by_stream(seen: Observations, streams: Tensor) -> tuple[Observations, Tensor]:
    """One row for each distinct point and stream, and those rows' streams."""
    found = pooled(replace(seen, X=torch.column_stack([seen.X, streams])))
    return replace(found, X=found.X[:, :-1].contiguous()), found.X[:, -1]


def pooled(seen: Observations) -> Observations:
    """One row for each distinct point. Several outputs share their `n` counts."""
    found = seen.pooled()
    return replace(found, counts=found.counts[0]) if found.counts.ndim > 1 else found


def location_and_variance(
    seen: Observations, centre: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Each output's mean, or this `centre`, and its variance about that. Points weigh the same."""
    if not len(seen):
        zeros = seen.means.new_zeros(seen.means.shape[:-1])
        return zeros, zeros + 1
    centre = seen.means.mean(dim=-1) if centre is None else centre
    variance = ((seen.means - centre[..., None]) ** 2 + seen.spreads / seen.counts).mean(dim=-1)
    # A constant output has no variance, so use its squared size as the scale.
    return centre, variance.where(
        variance > (1e-15 * centre) ** 2, (centre**2).where(centre != 0, 1)
    )
