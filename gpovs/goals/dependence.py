"""`depends_on=`: the few quantities that each item of an output follows."""

from __future__ import annotations

import ast
import keyword
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpovs.errors import InputError, suggest
from gpovs.goals.formula import Floats, Formula
from gpovs.goals.outputs import Layout, is_list, shape_of
from gpovs.spaces.space import Coordinates, Record, Space

DependsOn = Mapping[str, str | Sequence[str]]
Mask = NDArray[np.bool_]

MAX_INPUTS = 12
_FORM = "Give a dict from an output's name to expressions, such as {'late': 'cover @ staff'}"


class _Input(Formula):
    """An expression over the decisions alone. A decision among labels counts as its index.

    Attributes:
        count: How many items it has, or None if it is one number.
    """

    def __init__(self, text: object, space: Space, output: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"depends_on has {text!r} for {output!r}. {_FORM}.")
        if text in space.variables and (not text.isidentifier() or keyword.iskeyword(text)):
            text = f"`{text}`"
        super().__init__(text, space, "In depends_on, the expression")
        for name in self.outputs:
            known = [*space.variables, *space.constants]
            self.refuse(f"names {name!r}, which is no decision or constant. {suggest(name, known)}")
        if not self.has_axes:
            self.refuse("names no decision")
        self._columns = self._columns_named()
        self.count = self.length({})

    def _columns_named(self) -> int | slice | None:
        """The columns of the decision that it names, or None for any other expression."""
        if not isinstance(self.tree, ast.Name):
            return None
        if self.tree.id in self.space.arrays:
            return self.space.arrays[self.tree.id].columns
        return self.space.names.index(self.tree.id)

    def name_of(self, item: int) -> str:
        """An item's name in messages. An array's item has the name of its axis."""
        if isinstance(self._columns, slice):
            return self.space.names[self._columns][item]
        return f"item {item} of {self.label}" if self.count else self.label

    def values(self, X: Coordinates, columns: object = None) -> Floats:
        return super().values(X, {}) if self._columns is None else X.T[self._columns]

    @property
    def unordered(self) -> Floats:
        """For each of its items, whether it is a decision among labels."""
        if self._columns is None:
            return np.zeros(self.count or 1)
        return np.atleast_1d(np.array([not a.ordered for a in self.space.axes])[self._columns])


@dataclass(frozen=True)
class Inputs:
    """The inputs of an output's items.

    Item i of a list depends on item i of each formula, or on the whole of a scalar formula.

    Attributes:
        name: The output's name, for messages.
        formulas: Expressions over the decisions.
        length: The list's length, or None for a single number, which depends on every item of each
            formula.
        items: The positions of the items that are modelled.
        stated: Whether the user gave the formulas. Otherwise they are a guess.
    """

    name: str
    formulas: tuple[_Input, ...]
    length: int | None
    items: tuple[int, ...]
    stated: bool

    def values(self, X: Coordinates) -> Floats:
        """The k inputs at `n x d` points, `length x k x n`. An undefined value counts as 0."""
        found = self._arranged([np.atleast_2d(each.values(X)) for each in self.formulas])
        return np.nan_to_num(found, posinf=0, neginf=0)

    @property
    def unordered(self) -> Floats:
        """Which inputs are unordered labels, `length x k`."""
        return self._arranged([each.unordered[:, None] for each in self.formulas])[..., 0]

    def _arranged(self, blocks: list[Floats]) -> Floats:
        """From each formula's `items x n` values to `length x k x n`."""
        if self.length is None:
            return np.concatenate(blocks)[None]
        return np.stack([np.broadcast_to(b, (self.length, b.shape[-1])) for b in blocks], axis=1)

    def name_of(self, item: int, place: int) -> str:
        """The name of an item's input number `place`, for messages."""
        if self.length is None:
            every = [(each, i) for each in self.formulas for i in range(each.count or 1)]
            formula, item = every[place]
        else:
            formula = self.formulas[place]
        return formula.name_of(item)

    def to_record(self) -> Record:
        return {**vars(self), "formulas": [each.text for each in self.formulas]}

    @classmethod
    def from_record(cls, record: Record, space: Space) -> Inputs:
        name = record["name"]
        formulas = tuple(_Input(text, space, name) for text in record["formulas"])
        return cls(name, formulas, record["length"], tuple(record["items"]), record["stated"])


class Sum(NamedTuple):
    """T numbers, each its known part plus Σᵢ weights[t, i]·partᵢ over the N items of some lists.

    partᵢ = Σ mix[name][i]·output[name][i], so that what cancels within an item is not modelled.
    """

    weights: Floats
    mix: Mapping[str, Floats]


class Dependence:
    """A study's `depends_on`. An output that it leaves out follows the arrays of its own length."""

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

    @property
    def names(self) -> set[str]:
        """The names of the decisions and constants in the stated expressions."""
        formulas = (each for inputs in self._stated.values() for each in inputs)
        return {name for each in formulas for name in each.names}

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
            if length is None and total > MAX_INPUTS:
                raise InputError(
                    f"depends_on gives {name!r} inputs of the shape ({total},), but that output "
                    f"is one number, of the shape (), which may depend on at most {MAX_INPUTS} "
                    f"inputs. Return a number for each item, or take a sum(...) of the inputs."
                )
            for each in formulas:
                if length is not None and each.count not in (None, length):
                    each.refuse(
                        f"has the shape {shape_of(each.count)}, but the output {name!r} has "
                        f"{shape_of(length)}. Give the expression one item for each item of the "
                        f"output"
                    )

    def of_outputs(self, names: Sequence[str], layout: Layout) -> Inputs | None:
        """The joint inputs of some outputs of one length, or None if they have no usable ones.

        An output with no stated inputs takes those of the others.
        """
        lengths = {layout[name] for name in names if layout[name]}
        if len(lengths) > 1:
            return None
        length = lengths.pop() if lengths else None
        stated = [name for name in names if name in self._stated]
        formulas = _distinct(each for name in stated for each in self._stated[name])
        if length and any(each.count not in (None, length) for each in formulas):
            return None
        formulas = formulas or self._arrays_of_length(length)
        if not 1 <= len(formulas) <= MAX_INPUTS:
            return None
        items = tuple(range(length or 1))
        return Inputs((stated or names)[0], formulas, length, items, bool(stated))

    def _arrays_of_length(self, length: int | None) -> tuple[_Input, ...]:
        """The guess where nothing is stated: item i of a list follows item i of each such array."""
        if length in (None, 1) or not self._space.spatial:
            return ()
        names = [name for name, items in self._space.arrays.items() if len(items) == length]
        return tuple(_Input(name, self._space, "") for name in names)

    def of_formula(self, formula: Formula, layout: Layout) -> tuple[Inputs, Sum | None] | None:
        """The inputs of the items of a limited or traded formula, and its `Sum` if it is one.

        If an item of the formula adds up several items of a list, the inputs are those of the items
        that it adds. Returns None if the dependence cannot be used for this formula.
        """
        if (inputs := self.of_outputs(formula.outputs, layout)) is None:
            return None
        lists = [name for name in formula.outputs if layout[name]]
        count = formula.length(layout) or 1
        if not formula.is_linear:
            if lists and not formula.goes_item_by_item:
                return None
            reads = np.eye(count) > 0 if lists else np.ones((count, 1), bool)
            return self._item_by_item(formula, inputs, reads), None
        # Weights may vary with the decision, so they are taken at two opposite corners.
        corners = self._space.box_corners()
        low, high = ({k: formula.weights(k, x, layout) for k in lists} for x in corners)
        # Whether the formula's item t reads the lists' item i, `T x N`.
        reads = sum(((low[k] != 0) | (high[k] != 0) for k in lists), np.zeros((count, 1))) > 0
        if (reads.sum(axis=1) <= 1).all():
            return self._item_by_item(formula, inputs, reads), None
        fixed = all(np.allclose(low[k], high[k], rtol=1e-9, atol=0) for k in lists)
        only_lists = len(lists) == len(formula.outputs)
        if not fixed or not only_lists or (len(lists) > 1 and len(reads) > 1):
            return None
        return inputs, _sum_of(low, reads)

    def _item_by_item(self, formula: Formula, inputs: Inputs, reads: Mask) -> Inputs:
        """The inputs of the list item that each formula item reads, plus the decisions it names."""
        decisions = [name for name in formula.names if name in self._space.variables]
        named = [_Input(name, self._space, "") for name in decisions]
        fitting = [each for each in named if each.count in (None, inputs.length)]
        formulas = _distinct([*inputs.formulas, *fitting])
        return replace(inputs, formulas=formulas, items=tuple(reads.argmax(axis=1).tolist()))


def _distinct(formulas: Iterable[_Input]) -> tuple[_Input, ...]:
    return tuple({each.text: each for each in formulas}.values())


def _sum_of(weights: Mapping[str, Floats], reads: Mask) -> Sum:
    """A `Sum` from each list's `T x N` weights, with later lists relative to the first.

    With several lists, T is 1.
    """
    name, first = next(iter(weights.items()))
    if len(weights) == 1:
        return Sum(first, {name: np.ones(reads.shape[1])})
    shared = np.where(first == 0, 1.0 * reads, first)
    return Sum(shared, {k: (each / np.where(reads, shared, 1))[0] for k, each in weights.items()})
