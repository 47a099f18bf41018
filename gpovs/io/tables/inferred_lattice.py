"""The lattice that a table's inputs suggest."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.io.tables.columns import folded, numbers, numbers_or_nan, refuse_cells, shown
from gpovs.io.tables.numerals import is_numeral, two_spellings
from gpovs.spaces import Lattice
from gpovs.spaces.lattice.lattice import ConstraintSpec

# Beyond this many points a finer lattice makes the search slow, and the answer little better.
_COMFORTABLE = 20_000
_MOST_LEVELS = 1_000


def infer_lattice(
    table: pd.DataFrame,
    columns: Sequence[str],
    constraints: Sequence[ConstraintSpec] | ConstraintSpec | None = None,
) -> Lattice:
    """An axis for each column: its labels, or the evenly spaced levels that hold its numbers.

    If that gives too many points, the numeric axes with the most levels are thinned.
    """
    labels = {name: _labels(table, name) for name in columns if _holds_labels(table, name)}
    grids = {name: _grid(numbers(table, name)) for name in columns if name not in labels}
    room = _COMFORTABLE // math.prod(map(len, labels.values()))
    for done, name in enumerate(sorted(grids, key=lambda name: len(grids[name]))):
        # The shorter axes go first, and leave the room that they do not need to the longer.
        share = int(room ** (1 / (len(grids) - done)) + 1e-9)
        grids[name] = _thinned(grids[name], max(2, share))
        room //= len(grids[name])
    axes = labels | grids
    return Lattice({name: axes[name] for name in columns}, constraints=constraints)


def _holds_labels(table: pd.DataFrame, column: str) -> bool:
    """A column that is mostly numbers holds numbers, and its other cells are mistakes."""
    cells = table[column]
    if cells.dtype.kind in "bMm" or column in table.attrs.get("labels", ()):
        return True
    if spellings := table.attrs.get("spellings", {}).get(column):
        raise InputError(
            f"Column {shown(column)} has both {' and '.join(spellings)}. If those are one number, "
            f"spell them alike. If they are labels, name the column with --labels, or with "
            f"labels= in read_table."
        )
    texts = [each for each in cells.unique() if isinstance(each, str) and is_numeral(each, ".")]
    if two_spellings(texts, "."):
        return True
    return bool(2 * np.isfinite(numbers_or_nan(table, column)).sum() < cells.notna().sum())


def _labels(table: pd.DataFrame, column: str) -> list[Any]:
    refuse_cells(table, column, table[column].isna(), "is not a label.")
    cells = table[column].map(_composed)
    labels = cells.drop_duplicates().tolist()
    if len(labels) > _MOST_LEVELS:
        raise InputError(
            f"Column {column!r} has {len(labels):,} labels, and the limit is {_MOST_LEVELS:,}. "
            f"Leave it out of the inputs."
        )
    first = {_stem(label): label for label in reversed(labels)}
    respelt = cells.isin([label for label in labels if first[_stem(label)] != label])
    problem = (
        "differs from another label only in case or spaces, or by a full stop. Spell them alike, "
        "or use space=."
    )
    refuse_cells(table, column, respelt, problem)
    return labels


def _composed(label: object) -> object:
    """With each accented letter as one character. Some systems write the accent separately."""
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else label


def _stem(label: object) -> str:
    return folded(label).removesuffix(".")


def _grid(values: NDArray[np.float64]) -> list[Any]:
    """From the least to the greatest in the widest step that meets them all, if there is one."""
    seen = np.unique(values)
    whole = bool((seen % 1 == 0).all() and np.abs(seen).max() < 2**53)
    levels = (seen.astype(np.int64) if whole else seen).tolist()
    if not 1 < len(levels) <= _MOST_LEVELS:
        return levels
    # Decimal fractions, so that 0.1, 0.2 and 0.4 have the step 0.1.
    exact = [Fraction(str(level)) for level in levels]
    scale = math.lcm(*(each.denominator for each in exact))
    step = Fraction(math.gcd(*(int((each - exact[0]) * scale) for each in exact)), scale)
    steps = int((exact[-1] - exact[0]) / step)
    if steps > _MOST_LEVELS:
        return levels
    return [(int if whole else float)(exact[0] + place * step) for place in range(steps + 1)]


def _thinned(levels: list[Any], most: int) -> list[Any]:
    """Up to `most` of the levels, evenly spread and with both ends."""
    places = np.linspace(0, len(levels) - 1, min(most, len(levels))).round().astype(int)
    return [levels[place] for place in places]
