"""A `LatticeGP` as plain JSON values, and back."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import torch

from gpovs.models.noise import KnownNoise, NearestNoise, as_variances
from gpovs.observations import Observations
from gpovs.spaces.space import Record, Space

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

_tensor = partial(torch.tensor, dtype=torch.float64)


def to_record(model: LatticeGP) -> Record:
    known, streams = model.likelihood.known, model.likelihood.streams
    noise: float | str | None = None if model.likelihood.profile is None else "varying"
    by_point, functions, warp = None, [], model.covar_module.warp
    if isinstance(known, NearestNoise):
        by_point = [known.X.tolist(), known.variances.tolist()]
    elif isinstance(known, KnownNoise) and not callable(known.spec):
        noise = as_variances("noise", known.spec).item()
    elif known is not None:
        functions = ["noise"]
    return {
        "arguments": {
            "noise": noise,
            "common_random_numbers": model.shares_streams,
            "kernel": model.kernel_name,
            "power": model.fixed_power,
            "warp_inputs": warp is not None and ("ranks" if warp.box.levels else True),
            "priors": model.uses_priors,
            "refit": model.refit,
        },
        "functions": functions + ["basis"] * bool(model.mean_module.basis),
        "noise_by_point": by_point,
        "hyperparameters": {k: v.tolist() for k, v in model.hyperparameters().items()},
        "fitted_at": model.fitted_at,
        "shared_floor": model.likelihood.shared_floor,
        "streams": streams.tolist() if (streams >= 0).any() else None,
        "data": model.likelihood.rows.to_record(),
    }


def from_record(kind: type[LatticeGP], record: Record, space: Space | None) -> LatticeGP:
    arguments, seen = dict(record["arguments"]), Observations.from_record(record["data"])
    if record["noise_by_point"]:
        X, variances = map(_tensor, record["noise_by_point"])
        arguments["noise"] = kind(X, variances, variances, space=space).likelihood.known
    model = kind(seen, space=space, **arguments)
    if seen is not None and record.get("streams"):
        model._set_rows(seen, _tensor(record["streams"]))
    # It is set at a fit, so the data since then must not count.
    model.likelihood.shared_floor = record.get("shared_floor", model.likelihood.shared_floor)
    # Without the user's functions the values mean nothing, and the next update fits new ones.
    if not record["functions"]:
        model.set_hyperparameters({k: _tensor(v) for k, v in record["hyperparameters"].items()})
        model.fitted_at = record["fitted_at"]
    return model
