"""Nested dicts and lists of scalars and arrays, as bytes that hold no code.

The bytes are a numpy `.npz` archive. Its entry `tree` is the nesting as JSON, in which each array
is replaced by the name of its own entry.
"""

from __future__ import annotations

import io
import json
from typing import Any

import numpy as np
import torch
from torch import Tensor


def packed(tree: object) -> bytes:
    arrays: dict[str, Any] = {}

    def set_apart(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, Tensor | np.ndarray):
            raise TypeError(f"A {type(value).__name__} cannot be packed.")
        name, is_tensor = str(len(arrays)), isinstance(value, Tensor)
        arrays[name] = value.detach().numpy() if isinstance(value, Tensor) else value
        return {"$tensor" if is_tensor else "$array": name}

    text, file = json.dumps(tree, default=set_apart), io.BytesIO()
    np.savez(file, tree=np.frombuffer(text.encode(), np.uint8), **arrays)
    return file.getvalue()


def unpacked(data: bytes) -> Any:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:

        def put_back(node: dict[str, Any]) -> object:
            if "$tensor" in node:
                return torch.from_numpy(archive[node["$tensor"]]).clone()
            return archive[node["$array"]] if "$array" in node else node

        return json.loads(archive["tree"].tobytes(), object_hook=put_back)
