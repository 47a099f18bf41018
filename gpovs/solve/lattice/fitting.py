"""Fit a GP to a table of past runs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gpovs.errors import InputError
from gpovs.io.tables.inferred_lattice import infer_lattice
from gpovs.io.tables.reading import TableSource, as_table
from gpovs.io.tables.replications import observations_from_table
from gpovs.io.tables.roles import assign_roles
from gpovs.models.lattice.gp import LatticeGP
from gpovs.observations import Observations
from gpovs.spaces.lattice.lattice import ConstraintSpec, Lattice
from gpovs.spaces.robust.scenarios import Scenarios

# Fitting n points on d axes holds several d x n x n arrays. This bounds d·n².
_MAX_ENTRIES = 12_000_000
_SCOUTED = 200


def fit(
    table: TableSource,
    inputs: Sequence[str] | None = None,
    output: str | None = None,
    *,
    space: Lattice | Scenarios | None = None,
    constraints: Sequence[ConstraintSpec] | ConstraintSpec | None = None,
    power: float | None = None,
    count: str | None = None,
    spread: str | None = None,
) -> LatticeGP:
    """A `LatticeGP` fitted to every row of a table, in the table's units and sign.

    Args:
        table: A DataFrame, or a file for `read_table`. A row is one replication, or a mean.
        inputs: The columns that hold the decision. By default the space's axes, or else the
            columns that have no other role. Text becomes an axis of labels.
        output: The column of results. By default the only one left, or the one named "value".
        space: The lattice of decisions. By default, one that spans the inputs.
        constraints: Constraints for that default lattice, such as "s < S".
        power: A fixed exponent p in [1, 2]. By default it is fitted.
        count: For rows of means, the column with their numbers of replications.
        spread: Their sample standard deviations. By default, columns named "count" or "n" and
            "sd" or "std" are the count and the spread, if there are both.
    """
    table = as_table(table)
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if space is not None:
        _check_space(space, inputs, constraints)
    roles = assign_roles(table, inputs if space is None else space.names, output, count, spread)
    if space is None:
        space = infer_lattice(table, roles.inputs, constraints)
    seen = observations_from_table(
        table, space, output=roles.output, count=roles.count, spread=roles.spread
    )
    _check_size(seen)
    model = LatticeGP(seen, space=space, power=power)
    if len(seen) <= _SCOUTED:
        return model.fit()
    # A step costs n³, so the restarts explore a sample, and only the best is finished on it all.
    scout = LatticeGP(_sample(seen), space=space, power=power).fit()
    model.set_hyperparameters(scout.hyperparameters())
    return model.fit(restarts=0)


def _check_space(space: object, inputs: Sequence[str] | None, constraints: object) -> None:
    if not isinstance(space, Lattice | Scenarios):
        raise InputError(f"space must be a gpovs.Lattice, not {space!r}.")
    if constraints is not None:
        raise InputError("Both space= and constraints= were given. Put them in the Lattice.")
    if inputs is not None and set(inputs) != set(space.names):
        raise InputError(f"inputs must be the space's axes, {space.names}. Leave out inputs=.")


def _check_size(seen: Observations) -> None:
    points, axes = seen.X.shape
    if points < 2:
        raise InputError("Every row is at the same point. A fit needs at least two points.")
    if points > (limit := math.isqrt(_MAX_ENTRIES // axes)):
        raise InputError(
            f"The table has {points:,} distinct points, and with {axes} inputs the limit is "
            f"{limit:,}. Check that no output is among the inputs, or round them to fewer levels."
        )


def _sample(seen: Observations) -> Observations:
    """`_SCOUTED` of the points, which do not depend on the order of the rows."""
    ordered = np.lexsort(seen.X.numpy().T)
    rows = np.random.default_rng(0).choice(ordered, _SCOUTED, replace=False)
    return Observations(seen.X[rows], seen.counts[rows], seen.means[rows], seen.spreads[rows])
