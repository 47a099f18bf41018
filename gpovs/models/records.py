"""Beliefs as plain JSON values, and back. Each kind gives and takes its own record."""

from __future__ import annotations

from gpovs import models
from gpovs.models.belief import Belief
from gpovs.models.lattice.default import searched_gp
from gpovs.models.lattice.parts import SumOfParts
from gpovs.models.selection.empirical_bayes import EmpiricalBayes
from gpovs.spaces.space import Record, Space

_KINDS: dict[str, type[Belief]] = {
    kind.__name__: kind
    for kind in (EmpiricalBayes, SumOfParts, *vars(models).values())
    if isinstance(kind, type) and issubclass(kind, Belief)
}


def model_to_record(model: Belief) -> Record:
    """A belief as a record. Its key `functions` names any user functions that were left out."""
    return model.to_record()


def model_from_record(record: Record, space: Space) -> Belief:
    if record["kind"] == "PartsGP":
        # In format 2, this named the default prior over many axes. It held nothing but data.
        return searched_gp(space)._having_seen(record["data"])
    return _KINDS[record["kind"]].from_record(record, space)
