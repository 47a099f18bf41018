"""A `LatticeGP`'s data and fit as a snapshot, from which it is restored to the last digit.

Unlike a model's file, it holds the parameters as they are stored, and not in the user's units.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gpovs.models.lattice.component import Component, Scale
from gpovs.models.lattice.likelihood import Tangent
from gpovs.models.lattice.link import Link, LinkRule
from gpovs.models.snapshots import Snapshot, fields_of
from gpovs.observations import Observations

if TYPE_CHECKING:
    from gpovs.models.lattice.gp import LatticeGP


def snapshot_of(model: LatticeGP) -> Snapshot:
    errors = model.likelihood
    return {
        "rows": fields_of(errors.rows),
        "streams": errors.streams,
        "floors": [errors.floor, errors.shared_floor],
        "link_rule": fields_of(model.link_rule),
        "link": errors.link and fields_of(errors.link),
        "tangent": errors.tangent and list(errors.tangent),
        "scale": fields_of(model._scale),
        "parameters": {name: each.detach() for name, each in model.named_parameters()},
        "buffers": [dict(part.named_buffers(recurse=False)) for part in _components(model)],
        "fitted_at": model.fitted_at,
        "contradicted": model.contradicted is not None,
    }


def restore(model: LatticeGP, snapshot: Snapshot) -> None:
    """In place, on a model with the same components as the one that gave the snapshot."""
    errors, link, tangent = model.likelihood, snapshot["link"], snapshot["tangent"]
    model._set_rows(Observations(**snapshot["rows"]), snapshot["streams"])
    errors.floor, errors.shared_floor = snapshot["floors"]
    errors.link, errors.tangent = link and Link(**link), tangent and Tangent(*tangent)
    model.link_rule, model._scale = LinkRule(**snapshot["link_rule"]), Scale(**snapshot["scale"])
    model.train_targets, model.fitted_at = errors.targets, snapshot["fitted_at"]
    for name, parameter in model.named_parameters():
        parameter.data.copy_(snapshot["parameters"][name])
    for part, buffers in zip(_components(model), snapshot["buffers"], strict=True):
        for name, values in buffers.items():
            part.register_buffer(name, values)
    model._register_priors()
    if model.fitted_at:
        model.eval()


def _components(model: LatticeGP) -> Iterator[Component]:
    return (each for each in model.modules() if isinstance(each, Component))
