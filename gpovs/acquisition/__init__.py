"""BoTorch acquisition functions: the value of one more replication."""

from gpovs.acquisition.knowledge_gradient import (
    DiscreteKnowledgeGradient,
    LogDiscreteKnowledgeGradient,
)

__all__ = ["DiscreteKnowledgeGradient", "LogDiscreteKnowledgeGradient"]
