"""`depends_on=`: the few quantities that each item of an output follows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpovs.errors import InputError, suggest
from gpovs.goals.formula import Floats, Formula
from gpovs.goals.outputs import Layout, is_list
from gpovs.spaces.space import Coordinates, Record, Space

DependsOn = Mapping[str, str | Sequence[str]]

MAX_INPUTS = 12
_FORM = "Give a dict from an output's name to expressions, such as {'late': 'cover @ staff'}"


class _Input(Formula):
    """An expression over the decisions alone. A decision among labels counts as its index."""

    def __init__(self, text: object, space: Space, output: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"depends_on has {text!r} for {output!r}. {_FORM}.")
        text = f"`{text}`" if text in space.variables and not text.isidentifier() else text
        super().__init__(text, space, "In depends_on, the expression")
        for name in self.outputs:
            known = [*space.variables, *space.constants]
            self.refuse(f"names {name!r}, which is no decision or constant. {suggest(name, known)}")
        if not self.has_axes:
            self.refuse("names no decision")
        self._place = None
        if self.label in space.arrays:
            self._place = space.arrays[self.label].columns
        elif self.label in space.names:
            self._place = space.names.index(self.label)
        self.count = self.length({})

    def values(self, X: Coordinates, columns: object = None) -> Floats:
        return super().values(X, {}) if self._place is None else X.T[self._place]

    @property
    def unordered(self) -> Floats:
        """For each of its items, whether it is a decision among labels."""
        labelled = np.array([[not axis.ordered for axis in self.space.axes]])
        return np.zeros(self.count or 1) if self._place is None else self.values(labelled).ravel()


@dataclass(frozen=True)
class Inputs:
    """What each item of a list follows: its own item of every formula, or all of a single number.

    Attributes:
        name: What follows them, for messages.
        formulas: Over the decisions.
        length: Of the list. It is None for a single number, which follows every item of each.
        items: Those of the list that are modelled.
        stated: Whether the user gave them. Otherwise they are a guess.
    """

    name: str
    formulas: tuple[_Input, ...]
    length: int | None
    items: tuple[int, ...]
    stated: bool

    def values(self, X: Coordinates) -> Floats:
        """At `n x d` points, `length x k x n`. An undefined value counts as 0."""
        found = self._arranged([np.atleast_2d(each.values(X)) for each in self.formulas])
        return np.nan_to_num(found, posinf=0, neginf=0)

    @property
    def unordered(self) -> Floats:
        """Which are labels, `length x k`."""
        return self._arranged([each.unordered[:, None] for each in self.formulas])[..., 0]

    def _arranged(self, blocks: list[Floats]) -> Floats:
        if self.length is None:
            return np.concatenate(blocks)[None]
        return np.stack([np.broadcast_to(b, (self.length, b.shape[-1])) for b in blocks], axis=1)

    def name_of(self, item: int, place: int) -> str:
        """Of one of the k inputs of one item."""
        named = [(each, i) for each in self.formulas for i in range(each.count or 1)]
        formula, item = named[place] if self.length is None else (self.formulas[place], item)
        return f"item {item} of {formula.label}" if formula.count else formula.label

    def to_record(self) -> Record:
        return {**vars(self), "formulas": [each.text for each in self.formulas]}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Inputs:
        formulas = tuple(_Input(text, space, record["name"]) for text in record["formulas"])
        return cls(**record | {"formulas": formulas, "items": tuple(record["items"])})


class Sum(NamedTuple):
    """T numbers, each its known part plus Σᵢ weights[t, i]·partᵢ over the N items of some lists.

    partᵢ = Σ mix[name][i]·output[name][i], so that what cancels within an item is not modelled.
    """

    weights: Floats
    mix: Mapping[str, Floats]


class Dependence:
    """The `depends_on` of a study. An output that it leaves out follows arrays as long as itself."""

    def __init__(self, given: object, space: Space) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError(f"depends_on is {given!r}. {_FORM}.")
        if given and not space.spatial:
            raise InputError("depends_on= is for a study of a Lattice. Leave it out.")
        self._space, self._stated = space, dict[str, tuple[_Input, ...]]()
        for name, texts in (given or {}).items():
            listed = list(texts) if is_list(texts) else [texts]
            if not isinstance(name, str) or not 1 <= len(listed) <= MAX_INPUTS:
                raise InputError(
                    f"depends_on has {len(listed)} expressions for {name!r}. {_FORM}, with at most "
                    f"{MAX_INPUTS} for each."
                )
            self._stated[name] = tuple(_Input(text, space, name) for text in listed)

    def __bool__(self) -> bool:
        return bool(self._stated)

    def to_record(self) -> Record:
        return {name: [each.text for each in inputs] for name, inputs in self._stated.items()}

    def check(self, layout: Layout) -> None:
        """Refuse an output that the simulator does not have, or a shape that does not fit."""
        for name, formulas in self._stated.items():
            if name not in layout:
                raise InputError(
                    f"depends_on names {name!r}, which is no output. {suggest(name, layout)}"
                )
            length, total = layout[name], sum(each.count or 1 for each in formulas)
            for each in formulas:
                if (each.count not in (None, length)) if length else total > MAX_INPUTS:
                    each.refuse(
                        f"has the shape {(each.count,) if each.count else ()}, but the output "
                        f"{name!r} has {(length,) if length else ()}. Give an item for each of its "
                        f"items. A single number may follow up to {MAX_INPUTS}"
                    )

    def of_outputs(self, names: Sequence[str], layout: Layout) -> Inputs | None:
        """What some outputs of one length follow together. Those not stated follow the others."""
        lengths = [layout[name] for name in names if layout[name]] or [None]
        length, stated = lengths[0], [name for name in names if name in self._stated]
        formulas = [each for name in stated for each in self._stated[name]]
        if len(set(lengths)) > 1 or any(length and f.count not in (None, length) for f in formulas):
            return None
        if not formulas and length and length > 1 and self._space.spatial:
            arrays = [name for name, items in self._space.arrays.items() if len(items) == length]
            formulas = [_Input(name, self._space, "") for name in arrays]
        distinct = tuple({each.text: each for each in formulas}.values())
        inputs = Inputs(
            (stated or names)[0], distinct, length, (*range(length or 1),), bool(stated)
        )
        return inputs if 1 <= len(distinct) <= MAX_INPUTS else None

    def of_formula(self, formula: Formula, layout: Layout) -> tuple[Inputs, Sum | None] | None:
        """What a limited or traded formula's items follow, or else those of the `Sum` that it is."""
        if (inputs := self.of_outputs(formula.outputs, layout)) is None:
            return None
        lists = [name for name in formula.outputs if layout[name]]
        ends = np.array([axis.coordinates[[0, -1]] for axis in self._space.axes]).T
        low, high = ({k: formula.weights(k, x, layout) for k in lists} for x in ends)
        read = sum(((low[k] != 0) | (high[k] != 0) for k in lists), np.zeros((1, 1))) > 0
        if (read.sum(axis=1) <= 1).all():
            named = [
                _Input(k, self._space, "") for k in formula.names if k in self._space.variables
            ]
            own = [each for each in named if each.count in (None, inputs.length)]
            formulas = tuple({each.text: each for each in (*inputs.formulas, *own)}.values())
            items = tuple(read.argmax(axis=1).tolist())
            return Inputs(inputs.name, formulas, inputs.length, items, inputs.stated), None
        fixed = all(np.allclose(low[k], high[k], rtol=1e-9, atol=0) for k in lists)
        if not fixed or len(lists) < len(formula.outputs) or (len(lists) > 1 and len(read) > 1):
            return None
        if len(lists) == 1:
            return inputs, Sum(low[lists[0]], {lists[0]: np.ones(read.shape[1])})
        weights = np.where(low[lists[0]] == 0, 1.0 * read, low[lists[0]])
        return inputs, Sum(weights, {k: (low[k] / np.where(read, weights, 1))[0] for k in lists})
