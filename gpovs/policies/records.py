"""Policies and their memories as plain JSON values, and back."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
import torch

from gpovs import policies
from gpovs.policies.policy import Memory, Policy


def policy_to_record(policy: Any) -> dict[str, Any]:
    kind = next(each.__name__ for each in type(policy).__mro__ if each.__name__ in policies.__all__)
    values = {each.name: getattr(policy, each.name) for each in fields(getattr(policies, kind))}
    return {"kind": kind, "arguments": {name: np.asarray(v).tolist() for name, v in values.items()}}


def policy_from_record(record: dict[str, Any]) -> Policy:
    return getattr(policies, record["kind"])(**record["arguments"])


def memory_to_record(memory: Memory) -> dict[str, Any]:
    return {
        name: [array.dtype.name, array.shape, array.ravel().tolist()]
        for name, array in ((name, value.numpy()) for name, value in memory.items())
    }


def memory_from_record(record: dict[str, Any]) -> Memory:
    return {
        name: torch.from_numpy(np.array(values, dtype=dtype).reshape(shape))
        for name, (dtype, shape, values) in record.items()
    }
