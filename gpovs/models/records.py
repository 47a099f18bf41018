"""Beliefs as plain JSON values, and back: the constructor's arguments, and the data seen since."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from gpovs import models
from gpovs.models.belief import Belief
from gpovs.models.lattice.constrained import ConstrainedGP, ExactObjective, Limit
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.noise import KnownNoise, NearestNoise
from gpovs.observations import Observations

# For each kind, its keyword arguments and the attributes that hold them.
_ARGUMENTS = {
    "BetaBernoulli": {"a": "a", "b": "b"},
    "BlockNormal": {"mean": "prior_mean", "covariance": "prior_blocks", "noise": "noise"},
    "CorrelatedNormal": {"mean": "mean", "covariance": "covariance", "noise": "noise"},
    "IndependentNormal": {"mean": "prior_mean", "variance": "prior_variance", "noise": "noise"},
    "NormalGamma": {"mean": "prior_mean", "strength": "strength", "shape": "shape", "rate": "rate"},
    "RootBelief": {name: name for name in ("target", "rising", "error_probability")},
    "Slippage": {"delta": "delta", "noise": "noise"},
}


def model_to_record(model: Any) -> dict[str, Any]:
    """The record of a belief. Its `functions` names any of the user's that it had to leave out."""
    if isinstance(model, ConstrainedGP):
        exact = isinstance(model.objective, ExactObjective)
        objective = None if exact else model_to_record(model.objective)
        parts = {"objective": objective, "slack": model_to_record(model.slacks[0])}
        return {"kind": "ConstrainedGP", "limits": list(map(str, model.limits)), **parts}
    if isinstance(model, models.MixtureGP):
        return {"kind": "MixtureGP", "size": model.size, "mode": model_to_record(model.mode)}
    kind = next(each.__name__ for each in type(model).__mro__ if each.__name__ in models.__all__)
    seen = model.likelihood.rows if isinstance(model, LatticeGP) else model.observations
    rows = seen.counts > 0
    data = {name: _listed(values[rows]) for name, values in vars(seen).items()}
    if isinstance(model, LatticeGP):
        return {"kind": kind, **_gp_to_record(model), "data": data}
    arguments = {name: _listed(getattr(model, held)) for name, held in _ARGUMENTS[kind].items()}
    if isinstance(model, models.BlockNormal):
        estimated = ["mean", "covariance"] * model.fits_prior + ["noise"] * model.fits_noise
        arguments |= dict.fromkeys(estimated)
    return {"kind": kind, "arguments": arguments, "data": data}


def model_from_record(record: dict[str, Any], space: Any) -> Belief:
    if record["kind"] == "ConstrainedGP":
        # A function cannot be stored, but its values were, and a GP fits those closely.
        objective = model_from_record(record["objective"] or record["slack"], space)
        slack: Any = model_from_record(record["slack"], space)
        return ConstrainedGP(objective, list(map(Limit.parse, record["limits"])), slack)
    if record["kind"] == "MixtureGP":
        mode: Any = model_from_record(record["mode"], space)
        return models.MixtureGP(mode, size=record["size"])
    kind, arguments = getattr(models, record["kind"]), record["arguments"]
    columns = {name: _tensor(values) for name, values in record["data"].items()}
    seen = Observations(**columns) if len(columns["X"]) else None
    if kind is LatticeGP:
        return _gp_from_record(record, space, seen)
    if kind is models.CorrelatedNormal:
        # Its mean and covariance already hold the data.
        model = kind(**arguments, space=space)
        return model if seen is None else model._replace(observations=model._including(seen))
    sizes = (len(space.decisions), len(space.scenarios)) if kind is models.BlockNormal else (space,)
    model = kind(*sizes, **arguments)
    return model if seen is None else model.condition(seen)


def _gp_to_record(model: Any) -> dict[str, Any]:
    known, streams = model.likelihood.known, model.likelihood.streams
    stated = isinstance(known, KnownNoise) and not callable(known.spec)
    nearest = isinstance(known, NearestNoise)
    left_out = {
        "noise": known is not None and not stated and not nearest,
        "basis": model.mean_module.basis,
    }
    return {
        "arguments": {
            "noise": float(known.spec) if stated else "varying" if model.noise_varies else None,
            "common_random_numbers": model.shares_streams,
            "kernel": model.kernel_name,
            "power": model.fixed_power,
            "warp_inputs": model.warps_inputs,
            "priors": model.uses_priors,
            "refit": model.refit,
        },
        "functions": [name for name, present in left_out.items() if present],
        "noise_by_point": [_listed(known.X), _listed(known.variances)] if nearest else None,
        "hyperparameters": {
            name: _listed(value) for name, value in model.hyperparameters().items()
        },
        "fitted_at": model.fitted_at,
        "shared_floor": model.likelihood.shared_floor,
        "streams": _listed(streams) if (streams >= 0).any() else None,
    }


def _gp_from_record(record: dict[str, Any], space: Any, seen: Observations | None) -> Any:
    arguments = dict(record["arguments"])
    if record["noise_by_point"]:
        X, variances = map(_tensor, record["noise_by_point"])
        arguments["noise"] = LatticeGP(X, variances, variances, space=space).likelihood.known
    model = LatticeGP(seen, space=space, **arguments)
    if seen is not None and record.get("streams"):
        model._set_rows(seen, _tensor(record["streams"]))
    # It is set at a fit, so the data since then must not count.
    model.likelihood.shared_floor = record.get("shared_floor", model.likelihood.shared_floor)
    # Without the user's functions the values mean nothing, and the next update fits new ones.
    if not record["functions"]:
        model.set_hyperparameters({k: _tensor(v) for k, v in record["hyperparameters"].items()})
        model.fitted_at = record["fitted_at"]
    return model


def _listed(value: Any) -> Any:
    return value.detach().tolist() if isinstance(value, Tensor) else value


def _tensor(values: Any) -> Tensor:
    return torch.tensor(values, dtype=torch.float64)
