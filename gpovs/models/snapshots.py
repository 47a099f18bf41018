"""What a belief has learnt, as plain numbers, so that it can be had again without learning again.

A snapshot holds only dicts, lists, scalars and arrays. Everything else, such as the space, the goal
and any function, comes from the prior to which the snapshot is applied.
"""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from torch import Tensor

from gpovs.observations import Observations

Snapshot = dict[str, Any]
Kind = TypeVar("Kind", bound="Restorable")


class Restorable:
    """An object that learns by returning a copy of itself in which some numbers have changed.

    By default its snapshot has each attribute that holds numbers, observations, or other
    restorable objects. A class that learns anything else must override both methods.
    """

    def snapshot(self) -> Snapshot:
        found = {name: _snapshot_of(value) for name, value in self._attributes().items()}
        return {name: each for name, each in found.items() if each is not _NOT_NUMBERS}

    def restored(self, snapshot: Snapshot) -> Self:
        """The object that gave the snapshot, which must have started from a prior like this one."""
        own = self._attributes()
        changes = {name: _restored(own.get(name), each) for name, each in snapshot.items()}
        copy = self._replace(**changes)
        for name in filter(self._is_cached, list(vars(copy))):
            del vars(copy)[name]
        return copy

    def _attributes(self) -> dict[str, Any]:
        every = vars(self) | vars(self).get("_modules", {})
        return {name: value for name, value in every.items() if not self._is_cached(name)}

    def _is_cached(self, name: str) -> bool:
        return isinstance(getattr(type(self), name, None), cached_property)

    def _replace(self, **changes: object) -> Self:
        """A shallow copy with some attributes changed."""
        return self._copied_as(type(self), **changes)

    def _copied_as(self, kind: type[Kind], /, **changes: object) -> Kind:
        """Like `_replace`, but the copy is of the subclass `kind`."""
        copy, own = object.__new__(kind), vars(self)
        if "_modules" in own:
            # Torch keeps submodules in a dict of their own, which the copy must not share.
            modules = {name: changes.pop(name, each) for name, each in own["_modules"].items()}
            changes["_modules"] = modules
        vars(copy).update(own, **changes)
        return copy


def fields_of(value: Any) -> Snapshot:
    """A dataclass's fields by name, without the deep copy that `asdict` makes."""
    return {each.name: getattr(value, each.name) for each in fields(value)}


_NOT_NUMBERS = object()


def _snapshot_of(value: object) -> object:
    if value is None or isinstance(value, int | float | str | Tensor | np.ndarray):
        return value
    if isinstance(value, Restorable):
        return {"restorable": value.snapshot()}
    if type(value) is Observations:
        return {"observations": fields_of(value)}
    if type(value) is list or type(value) is tuple:
        items = [_snapshot_of(each) for each in value]
        if all(each is not _NOT_NUMBERS for each in items):
            return {type(value).__name__: items}
    return _NOT_NUMBERS


def _restored(prior: Any, stored: Any) -> Any:
    match stored:
        case {"restorable": snapshot}:
            return prior.restored(snapshot)
        case {"observations": columns}:
            return Observations(**columns)
        case {"list": items} | {"tuple": items}:
            # A mixture has one member at first, and more after a fit, all of one kind.
            priors = [*(prior or ()), *[prior[-1] if prior else None] * len(items)]
            found = [_restored(*pair) for pair in zip(priors, items, strict=False)]
            return found if "list" in stored else tuple(found)
    return stored
