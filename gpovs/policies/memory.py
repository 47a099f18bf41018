"""What a policy keeps from one decision to the next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Self

import torch
from torch import Tensor


@dataclass(frozen=True)
class Memory:
    """A policy's memory. Subclasses add the fields: tensors with the batch first, or floats."""

    def tensors(self) -> Mapping[str, Tensor]:
        """The fields by name, as a file keeps them."""
        return {
            name: value if isinstance(value, Tensor) else torch.tensor(value, dtype=torch.float64)
            for name, value in vars(self).items()
            if value is not None
        }

    @classmethod
    def of(cls, tensors: Mapping[str, Tensor]) -> Self | None:
        """The memory with these `tensors`, if they hold one of this kind."""
        if any(each.name not in tensors and each.default is MISSING for each in fields(cls)):
            return None
        found = {each.name: tensors[each.name] for each in fields(cls) if each.name in tensors}
        return cls(**{name: each if each.ndim else each.item() for name, each in found.items()})

    def runs(self, chosen: Tensor) -> Memory:
        """The memory of the `chosen` problems, out of a batch with one dimension."""
        return Unread({name: value[chosen] for name, value in self.tensors().items()})


@dataclass(frozen=True)
class Unread(Memory):
    """A memory held as named tensors, until a policy reads it back as its own class."""

    named: Mapping[str, Tensor]

    def tensors(self) -> Mapping[str, Tensor]:
        return self.named


BLANK = Unread({})
