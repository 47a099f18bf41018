"""Fit a GP to a table of past runs."""

from __future__ import annotations

import os
import weakref
from collections.abc import Sequence

import numpy as np

from gpovs.errors import InputError
from gpovs.io.tables.columns import columns_like, find_column
from gpovs.io.tables.database import is_database
from gpovs.io.tables.inferred_lattice import infer_lattice
from gpovs.io.tables.reading import TableSource
from gpovs.io.tables.replications import by_point, observations_of, shared_streams
from gpovs.io.tables.runs import Runs, read_runs, warn_of
from gpovs.models.lattice.default import default_gp
from gpovs.models.lattice.diagnostics import aic
from gpovs.models.lattice.gp import LatticeGP
from gpovs.numerics.magnitudes import lone_giant, scale_fault
from gpovs.numerics.modes import ordinary_tensors
from gpovs.observations import Observations, Replications
from gpovs.spaces.lattice.lattice import ConstraintSpec, Lattice
from gpovs.spaces.robust.scenarios import Scenarios
from gpovs.spaces.sizes import check_distinct_points
from gpovs.study.setup.past import with_seeds
from gpovs.study.study import Study

_SCOUTED = 200
# Rows on shared streams cannot be pooled. Beyond this many, their seeds are ignored.
_MOST_ON_STREAMS = 1000
_TOLERANCE = 1e-4
_EQUAL_REPEATS = (
    "The repeats at each point are equal, so the fit sees no noise. If the simulator is random, "
    "they shared a seed and are one draw: keep one row of each, or give each repeat its own seed."
)

# What was left out of each fitted model's table, for its summary.
TABLE_NOTES: weakref.WeakKeyDictionary[LatticeGP, list[str]] = weakref.WeakKeyDictionary()


@ordinary_tensors()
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
    standard_error: str | None = None,
) -> LatticeGP:
    """A `LatticeGP` fitted to the runs in a table, in the table's units and sign.

    It is a study's model, with warped axes and a varying noise, unless the plain one has the lower
    AIC. Rows with the same value in a column named "seed" are taken to share their random numbers.
    A warning, and a note in `summarize_fit`, tell of rows that are left out.

    Args:
        table: A DataFrame, a file for `read_table`, or a study's file, which gives the defaults
            for `inputs`, `output` and `space`. A row is one replication, or a mean.
        inputs: The columns that hold the decision. By default the space's axes, or else the
            columns that have no other role. Text becomes an axis of labels.
        output: The column of results. By default the only one left, or the one named "value".
        space: The lattice of decisions. By default, one that spans the inputs.
        constraints: Constraints for that default lattice, such as "s < S".
        power: A fixed exponent p in [1, 2]. By default it is fitted.
        count: For rows of means, the column with their numbers of replications.
        spread: Their sample standard deviations. By default, columns named "count" or "n" and
            "sd" or "std" are the count and the spread, if there are both.
        standard_error: In place of `spread`, the means' standard errors. By default, a column
            named "sem" or "se" beside a count.
    """
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if space is not None:
        _check_space(space, inputs, constraints)
    if isinstance(table, str | os.PathLike) and is_database(table):
        runs, own = study_runs(
            Study.load(table), inputs if space is None else space.columns, output
        )
        space = space if space is not None or constraints is not None else own
    else:
        summaries = {"count": count, "spread": spread, "standard_error": standard_error}
        runs = read_runs(table, space, inputs=inputs, output=output, **summaries)
    warn_of(runs.notes)
    return fit_runs(runs, space, constraints, power)


def study_runs(
    study: Study, inputs: Sequence[str] | None, output: str | None
) -> tuple[Runs, Lattice | None]:
    """A study's replications of one output, and its lattice if the `inputs` are its axes."""
    view, space = study.view, study.space
    table = with_seeds(study.history, view.job)
    own = space if isinstance(space, Lattice) and not inputs else None
    inputs = inputs or space.columns
    if not isinstance(space, Lattice):
        # Alternatives and scenarios have no order, even if they are numbers.
        table.attrs["labels"] = [c for c in space.columns if c in ("alternative", "scenario")]
    output = find_column(table, output or view.output_name)
    kept = [*(find_column(table, name) for name in inputs), output, *columns_like(table, "seed")]
    runs = read_runs(table[list(dict.fromkeys(kept))], inputs=inputs, output=output)
    if view.setup.goal.has_terms:
        runs.notes.append(
            f"This fits {output} alone, so its best point may miss the study's limits or other "
            f"aims. `gpovs status` gives the study's answer."
        )
    return runs, own


@ordinary_tensors()
def fit_runs(
    runs: Runs,
    space: Lattice | Scenarios | None,
    constraints: Sequence[ConstraintSpec] | ConstraintSpec | None,
    power: float | None,
) -> LatticeGP:
    """As `fit`, for a table that has been read."""
    if space is None:
        space = infer_lattice(runs.table, runs.roles.inputs, constraints)
    rows = observations_of(runs, space)
    _check_size(seen := by_point(rows))
    streams = None
    if runs.seeds and len(rows) <= _MOST_ON_STREAMS:
        streams = shared_streams(runs.table, runs.seeds, rows.X)
    if streams is None:
        model = _better_model(seen, space, power)
    else:
        shared = Replications(**vars(rows), streams=streams, outputs=[None] * len(rows))
        prior = default_gp(space, None, shares_streams=True, power=power)
        model = prior.update(shared).fit(restarts=1, tolerance=_TOLERANCE)
    TABLE_NOTES[model] = [*runs.notes, *[_EQUAL_REPEATS] * _repeats_are_equal(seen)]
    return model


def _repeats_are_equal(seen: Observations) -> bool:
    return bool((seen.counts > 1).sum() > 2 and not seen.spreads.any())


def _better_model(seen: Observations, space: Lattice | Scenarios, power: float | None) -> LatticeGP:
    # A step costs n³, so the restarts explore a sample, and only the best is finished on it all.
    sample = seen if len(seen) <= _SCOUTED else _sample(seen)
    plain = LatticeGP(sample, space=space, power=power).fit()
    warped = default_gp(space, None, shares_streams=False, power=power, data=sample)
    warped.set_hyperparameters(plain.hyperparameters())
    scout = min(plain, warped.fit(restarts=0, tolerance=_TOLERANCE), key=aic)
    if sample is seen:
        return scout
    if scout is plain:
        model = LatticeGP(seen, space=space, power=power)
    else:
        model = default_gp(space, None, shares_streams=False, power=power, data=seen)
    model.set_hyperparameters(scout.hyperparameters())
    return model.fit(restarts=0, tolerance=1e-7 if scout is plain else _TOLERANCE)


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
    check_distinct_points(points, axes)
    means = seen.means.numpy()
    if fault := scale_fault(means):
        raise InputError(f"The output {fault}")
    if penalty := lone_giant(means):
        raise InputError(
            f"The output is {penalty:.2g} in some rows, which dwarfs the rest, so a fit would see "
            f"no difference among those. Delete the rows, or give the table to minimize or "
            f"maximize as data=, which treats such rows as failures."
        )


def _sample(seen: Observations) -> Observations:
    """`_SCOUTED` of the points, which do not depend on the order of the rows."""
    ordered = np.lexsort(seen.X.numpy().T)
    rows = np.random.default_rng(0).choice(ordered, _SCOUTED, replace=False)
    return Observations(seen.X[rows], seen.counts[rows], seen.means[rows], seen.spreads[rows])
