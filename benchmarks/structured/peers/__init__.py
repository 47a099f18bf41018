"""The methods that gpovs races against. Each is told the same structure, and no true mean."""

from __future__ import annotations

from benchmarks.structured.peers.answer import Answer, Peer
from benchmarks.structured.plan import Plan

__all__ = ["PEERS", "Answer", "Peer", "applies"]

PEERS: dict[str, Peer] = {}


def applies(name: str, plan: Plan) -> bool:
    """Whether the peer of that name is raced on the problem."""
    return name in PEERS
