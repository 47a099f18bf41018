"""The belief that a study starts from."""

from __future__ import annotations

import math
from itertools import groupby

import numpy as np
import torch

from gpovs import constants
from gpovs.goals.reader import Reader
from gpovs.models import LatticeGP
from gpovs.models.belief import Belief
from gpovs.models.expression import Expression
from gpovs.models.goal import GoalBelief, Known
from gpovs.models.lattice.default import searched_gp
from gpovs.models.lattice.item_gp import gp_of
from gpovs.models.lattice.parts import SumOfParts
from gpovs.models.records import model_to_record
from gpovs.numerics.magnitudes import in_range
from gpovs.observations import Replications
from gpovs.study.setup.setup import Past, Setup


def starting_belief(setup: Setup, reader: Reader | None) -> Belief:
    """In the sign that is maximized, before the `past`. A `reader` needs a first result."""
    goal, belief = setup.goal, setup.prior
    expression = Expression(reader) if reader and (goal.formula or reader.output) else None
    if goal.exact:
        belief = Known(goal.exact, setup.space, expression)
    belief = belief if setup.sign > 0 else belief.for_minimizing()
    if (
        expression
        and isinstance(belief, LatticeGP)
        and belief.refit
        and not len(belief.observations)
    ):
        belief = _reading(belief, expression, _is_default(setup))
    return GoalBelief(belief, setup.space, reader) if goal.has_terms else belief


def _is_default(setup: Setup) -> bool:
    return model_to_record(setup.prior) == model_to_record(searched_gp(setup.space))


def _reading(prior: LatticeGP, expression: Expression, by_parts: bool) -> Belief:
    """The prior about an objective that is an expression, whose known part needs no model.

    Its parts get a model each, unless the user said how the total is to be modelled.
    """
    reader, batches = expression.reader, list[LatticeGP]()
    goal, lengths = reader.goal, reader.summed
    found = {name: reader.dependence.of_outputs([name], lengths) for name in lengths}
    several = 1 < reader.part_count <= constants.MOST_PARTS and not goal.aims
    others = sum(lengths[name] or 1 for name in lengths if not found[name])
    if by_parts and others <= constants.MOST_PARTS and (several or any(found.values())):
        # Outputs without inputs of their own share a batch.
        for inputs, names in groupby(lengths, found.get):
            bounds = torch.full((sum(lengths[name] or 1 for name in names),), math.nan).double()
            batches.append(gp_of(goal.space, bounds, inputs))
        return SumOfParts(prior.with_trend(expression), batches)
    return prior.with_trend(expression) if reader.formula.has_axes else prior


def as_replications(past: Past, reader: Reader) -> Replications:
    X = np.array(past.X)
    outputs = [reader.completed(*pair) for pair in zip(past.X, past.outputs, strict=True)]
    values = torch.tensor(in_range(reader.objectives(X, outputs)))
    ones = torch.ones_like(values)
    return Replications(torch.from_numpy(X), ones, values, 0 * ones, -ones, outputs)
