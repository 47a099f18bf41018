"""Decisions paired with the scenarios that they might meet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError
from gpovs.spaces.alternatives import Alternatives, as_space
from gpovs.spaces.axis import Axis
from gpovs.spaces.labels import from_json, to_json
from gpovs.spaces.sizes import MAX_SCENARIOS, check_alternatives
from gpovs.spaces.space import Coordinates, Record, Space


class Scenarios(Space):
    """Every pair (decision, scenario). The scenario's index is the last and fastest coordinate.

    Args:
        decisions: A `Lattice`, or a list of alternatives.
        scenarios: A list of any distinct objects.
    """

    arguments = "x, scenario"

    def __init__(self, decisions: Space | Sequence[Any], scenarios: Sequence[Any]) -> None:
        self._decisions = as_space(decisions)
        self.scenarios = Alternatives(scenarios, "scenario")
        self.width = len(self.scenarios)
        if self.width > MAX_SCENARIOS:
            raise InputError(
                f"There are {self.width:,} scenarios, and the limit is {MAX_SCENARIOS:,}. Keep the "
                f"extreme ones, or for an average, draw one in each replication."
            )
        if not self.decisions.spatial:
            check_alternatives(len(self), "pairs of an alternative and a scenario")
        self.arrays, self.constants = self.decisions.arrays, self.decisions.constants
        # For a GP, the scenarios are one more axis of labels.
        self.axes = (
            *self.decisions.axes,
            Axis("scenario", tuple(range(self.width)), ordered=False),
        )
        if "scenario" in self.decisions.columns:
            raise InputError("An axis is named 'scenario', which is taken. Rename it.")

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.decisions.names, *self.scenarios.names)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.decisions.columns, *self.scenarios.names)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.decisions.variables

    def values(self, name: str, X: Coordinates) -> NDArray[Any]:
        """A variable's values at `n` points, which may be pairs or decisions alone."""
        return self.decisions.values(name, X[:, : len(self.decisions.names)])

    @property
    def decisions(self) -> Space:
        return self._decisions

    @property
    def listed(self) -> bool:
        return self.decisions.listed

    @property
    def wide(self) -> bool:
        return self.decisions.wide

    def __len__(self) -> int:
        return len(self.decisions) * len(self.scenarios)

    def __repr__(self) -> str:
        return f"{self.decisions!r} under {self.scenarios!r}"

    def in_words(self) -> str:
        return f"{self.decisions.in_words()}, under {self.scenarios!r}"

    def encode(self, x: Sequence[object]) -> tuple[float, ...]:
        return (*self.decisions.encode(x[0]), *self.scenarios.encode(x[1]))

    def decode(self, row: Sequence[float]) -> tuple[Any, Any]:
        return self.decisions.decode(row[:-1]), self.scenarios.decode(row[-1:])

    def coordinates(self) -> Coordinates:
        return self.points_of(self.decisions.coordinates())

    def points_of(self, X: Coordinates) -> Coordinates:
        scenarios = np.tile(np.arange(self.width), len(X))
        return np.column_stack([X.repeat(self.width, axis=0), scenarios])

    def design(self, size: int, rng: np.random.Generator, kind: str = "latin") -> Coordinates:
        return np.hstack([self.decisions.design(size, rng, kind), self.scenarios.design(size, rng)])

    def to_record(self) -> Record:
        decisions, labels = self.decisions.to_record(), to_json(self.scenarios.labels)
        return {"kind": "scenarios", "decisions": decisions, "scenarios": labels}

    @classmethod
    def from_record(cls, record: Record) -> Space:
        return cls(record["decisions"], from_json(record["scenarios"]))

    def answer(self, x: Sequence[object]) -> object:
        return x[0]

    def fields(self, x: Sequence[object]) -> dict[str, Any]:
        return self.decisions.fields(x[0]) | self.scenarios.fields(x[1])

    def describe(self, x: Sequence[object]) -> str:
        return f"{self.decisions.describe(x[0])} under {self.scenarios.describe(x[1])}"
