"""Users' labels and outputs as plain JSON values, and back."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Described:
    """Stands for a user's object, of which a file keeps only the description."""

    text: str

    def __repr__(self) -> str:
        return self.text


def to_json(value: object) -> Any:
    """A label or an output as JSON. What JSON cannot hold becomes its `repr`."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [to_json(each) for each in value]
    if type(value) is tuple:
        return {"tuple": to_json(list(value))}
    if type(value) is dict:
        return {"dict": [[to_json(key), to_json(each)] for key, each in value.items()]}
    # An address would make the same object look new in each process.
    return {"described": re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))}


def from_json(record: object) -> Any:
    match record:
        case list():
            return [from_json(each) for each in record]
        case {"tuple": items}:
            return tuple(from_json(items))
        case {"dict": pairs}:
            return dict(from_json(pairs))
        case {"described": text}:
            return Described(text)
    return record
