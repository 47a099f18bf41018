"""A table as `data=` reads it for one output."""

from gpovs.io.tables.replications import by_point, observations_of
from gpovs.io.tables.runs import read_runs


def observations_from_table(table, space, **options):
    return by_point(observations_of(read_runs(table, space, **options), space))
