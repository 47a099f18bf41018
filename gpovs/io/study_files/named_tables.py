"""Values that a study file gives as the name of a table's file.

The readers are imported late, since a study that names no table need not wait for pandas.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from gpovs.errors import InputError
from gpovs.io.study_files.keys import TableKeys
from gpovs.io.study_files.toml_file import checked
from gpovs.spaces.lattice.designs import MAX_STARTS
from gpovs.spaces.space import Space


class NamedTables:
    """Reads the tables that a study file in `folder` names. `key` says where, for messages.

    A table is named as "wages.csv", or with options, as { file = "plan.xlsx", sheet = "Wages" }.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path(self, name: str) -> Path:
        """A file's absolute path, since a run changes to the study's folder."""
        return (self._folder / Path(name).expanduser()).absolute()

    def constant(self, key: str, value: Any, arrays: Collection[Sequence[object]]) -> Any:
        """The numbers given, or those in the table that is named. `arrays` holds item labels."""
        if not _names_a_table(value):
            return value
        from gpovs.io.tables.constant import read_constant

        path, options = self._file(key, value)
        return read_constant(path, arrays, **options)

    def for_each_item(self, key: str, value: Any, labels: Sequence[object]) -> Any:
        """A number for each item of one array, given directly or read from a table."""
        found = self.constant(key, value, [labels])
        if found is value:
            return value
        if found.shape != (len(labels),):
            raise InputError(
                f"The table for {key} has the shape {found.shape}, but the array has "
                f'({len(labels)},). Give one number for each item, or choose a column = "...".'
            )
        # An array given by a count has no labels to match, so the table's rows are taken in order.
        counted = list(labels) == list(range(len(labels)))
        if counted and set(map(str, found.index)) != set(map(str, labels)):
            return found.tolist()
        return found

    def decision(self, key: str, value: Any, space: Space) -> Any:
        """A decision in which an array's levels may be a table."""
        if not isinstance(value, dict):
            return value
        return value | {
            name: self.for_each_item(f"{key}.{name}", value[name], items.labels)
            for name, items in space.arrays.items()
            if name in value
        }

    def plans(self, key: str, value: Any, space: Space) -> list[Any]:
        """One decision, a list of them, or a table with a row for each."""
        has_file_axis = isinstance(value, dict) and "file" in space.variables
        if has_file_axis or not _names_a_table(value):
            listed = value if isinstance(value, list) else [value]
            return [self.decision(key, each, space) for each in listed]
        from gpovs.io.tables.reading import read_table, text_labels

        path, options = self._file(key, value)
        if "column" in options:
            raise InputError(f"{key} takes a table with a row for each plan. Leave out column.")
        table = read_table(path, labels=text_labels(space), **options)
        if len(table) > MAX_STARTS:
            raise InputError(f"{path} has {len(table):,} plans, and the limit is {MAX_STARTS:,}.")
        from gpovs.io.tables.plans import plans_from_table

        return plans_from_table(table, space)

    def _file(self, key: str, value: str | dict[str, Any]) -> tuple[Path, dict[str, Any]]:
        keys = checked(TableKeys, {"file": value} if isinstance(value, str) else value, f"{key}.")
        return self.path(keys.file), keys.model_dump(exclude={"file"}, exclude_none=True)


def _names_a_table(value: object) -> bool:
    return isinstance(value.get("file") if isinstance(value, dict) else value, str)
