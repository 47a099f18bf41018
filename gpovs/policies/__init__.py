"""Policies read a belief and say what to simulate next, when to stop, and what to choose."""

from gpovs.policies.knowledge_gradient import KnowledgeGradient

__all__ = ["KnowledgeGradient"]
