"""Policies and their memories as plain JSON values, and back."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
import torch

from gpovs import policies
from gpovs.errors import StorageError
from gpovs.policies.lattice import frontier as frontier  # A file may name these.
from gpovs.policies.memory import Memory, Unread
from gpovs.policies.policy import Policy
from gpovs.policies.selection import feasibility as feasibility


def policy_to_record(policy: Policy) -> dict[str, Any]:
    """A policy as a record. A user's subclass is stored as its shipped base, so it always opens."""
    lineage = type(policy).__mro__
    kind = next((each for each in lineage if each.__name__ in policies.__all__), lineage[0])
    arguments = {each.name: np.asarray(vars(policy)[each.name]).tolist() for each in fields(kind)}
    return {"kind": kind.__name__, "arguments": arguments}


def policy_from_record(record: dict[str, Any]) -> Policy:
    if record["kind"] not in Policy.kinds:
        raise StorageError(f"The study's policy is {record['kind']!r}. Import its module first.")
    return Policy.kinds[record["kind"]](**record["arguments"])


def memory_to_record(memory: Memory) -> dict[str, Any]:
    return {
        name: [array.dtype.name, array.shape, array.ravel().tolist()]
        for name, array in ((name, value.numpy()) for name, value in memory.tensors().items())
    }


def memory_from_record(record: dict[str, Any]) -> Memory:
    return Unread(
        {
            name: torch.from_numpy(np.array(values, dtype=dtype).reshape(shape))
            for name, (dtype, shape, values) in record.items()
        }
    )
