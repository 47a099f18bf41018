"""A `LatticeGP` as plain JSON values, and back, whole or one output at a time."""

from __future__ import annotations

from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING

import torch

from gpovs.errors import InputError
from gpovs.models.expression import Expression
from gpovs.models.lattice.likelihood import Tangent
from gpovs.models.lattice.link import Link
from gpovs.models.noise import KnownNoise, NearestNoise, as_variances
from gpovs.observations import Observations
from gpovs.spaces.space import Record, Space

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP

_tensor = partial(torch.tensor, dtype=torch.float64)


def to_record(model: LatticeGP) -> Record:
    errors, own = model.likelihood, model.has_own_kernel
    noise: float | str | None = None if errors.profile is None else "varying"
    by_point, functions, warp = None, [], None if own else model.covar_module.warp
    if isinstance(errors.known, NearestNoise):
        by_point = [errors.known.X.tolist(), errors.known.variances.tolist()]
    elif isinstance(errors.known, KnownNoise) and not callable(errors.known.spec):
        noise = as_variances("noise", errors.known.spec).item()
    elif errors.known is not None:
        functions = ["noise"]
    record: Record = {
        "arguments": {
            "noise": noise,
            "common_random_numbers": model.shares_streams,
            "kernel": "power" if own else model.kernel.name,
            "power": model.kernel.fixed_power,
            "warp_inputs": warp is not None and ("ranks" if warp.box.levels else True),
            "priors": model.uses_priors,
            "refit": model.refit,
        },
        "functions": functions + ["basis"] * bool(model.mean_module.basis) + ["covar_module"] * own,
        "noise_by_point": by_point,
        "hyperparameters": {k: v.tolist() for k, v in model.hyperparameters().items()},
        "fitted_at": model.fitted_at,
        "shared_floor": errors.shared_floor[..., 0].tolist(),
        "streams": errors.streams.tolist() if (errors.streams >= 0).any() else None,
        "data": errors.rows.to_record(),
    }
    if model.trend:
        record["trend"] = model.trend.to_record() | {"sign": model.sign}
    if model.link_rule.name != "identity":
        record["arguments"]["link"] = model.link_rule.name
    if errors.link and errors.tangent:
        # As text, since JSON has no infinity.
        edges = {name: getattr(errors.link, name).ravel().tolist() for name in _LINK_FIELDS}
        record["link"] = {
            "edges": {name: list(map(repr, map(float, each))) for name, each in edges.items()},
            "tangent": [each.tolist() for each in errors.tangent],
            "high_is_good": model.link_rule.high_is_good,
        }
    return record


_LINK_FIELDS = [each.name for each in fields(Link)]


def from_record(kind: type[LatticeGP], record: Record, space: Space | None) -> LatticeGP:
    arguments, seen = dict(record["arguments"]), Observations.from_record(record["data"])
    if record["noise_by_point"]:
        X, variances = map(_tensor, record["noise_by_point"])
        arguments["noise"] = kind(X, variances, variances, space=space).likelihood.known
    return restore(kind(seen, space=space, **arguments), record, space)


def restore(model: LatticeGP, record: Record, space: Space | None) -> LatticeGP:
    """Load a record's fitted state into a new model that has the record's kind and data."""
    errors, seen = model.likelihood, Observations.from_record(record["data"])
    if (trend := record.get("trend")) and space:
        model.trend, model.sign = Expression.from_record(trend, space), trend["sign"]
    if seen is not None:
        model._set_rows(seen, _tensor(record.get("streams") or [-1] * len(seen)))
    # The floor was set at the last fit, so it cannot be recomputed from the data since then.
    if "shared_floor" in record:
        errors.shared_floor = _tensor(record["shared_floor"])[..., None]
    if link := record.get("link"):
        edges = {k: _tensor(list(map(float, v))).reshape(-1, 1) for k, v in link["edges"].items()}
        shaped = {name: each.reshape(errors.bounds.shape) for name, each in edges.items()}
        errors.link = Link(**shaped | {"binary": shaped["binary"].bool()})
        errors.tangent = Tangent(*map(_tensor, link["tangent"]))
        model.link_rule = replace(model.link_rule, high_is_good=link["high_is_good"])
        model.train_targets = errors.targets
    # Without the user's functions the values mean nothing, and the next update fits new ones.
    if not record["functions"]:
        model.set_hyperparameters({k: _tensor(v) for k, v in record["hyperparameters"].items()})
        model.fitted_at = record["fitted_at"]
    return model


def one_output(model: LatticeGP, index: int) -> LatticeGP:
    """The GP of one of a batch of outputs, with the same posterior."""
    record = to_record(model)
    if functions := record["functions"]:
        raise InputError(
            f"The outputs of a model with its own {functions[0]} cannot be taken apart. Pass "
            f"output_indices= to posterior, or fit a model to each output."
        )
    rows, values = model.likelihood.rows, model.hyperparameters()
    own = replace(rows, means=rows.means[index], spreads=rows.spreads[index])
    record |= {"data": own.to_record(), "hyperparameters": {}}
    record["shared_floor"] = record["shared_floor"][index]
    if link := record.get("link"):
        link["edges"] = {name: [each[index]] for name, each in link["edges"].items()}
        link["tangent"] = [each[index] for each in link["tangent"]]
    single = from_record(type(model), record, model.space)
    single.likelihood.bounds = model.likelihood.bounds[index]
    single.likelihood.floor = model.likelihood.floor[index]
    # A hyperparameter that the outputs share has no dimension for them.
    shared = {
        name for name, each in single.hyperparameters().items() if each.ndim == values[name].ndim
    }
    single.set_hyperparameters({k: v if k in shared else v[index] for k, v in values.items()})
    return single
