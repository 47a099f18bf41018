"""Policies read a belief and say what to simulate next, when to stop, and what to choose."""

from gpovs.policies.indifference_zone import Bechhofer, Rinott
from gpovs.policies.kim_nelson import KN
from gpovs.policies.knowledge_gradient import KnowledgeGradient, KnowledgeGradientStar
from gpovs.policies.mciz import BIZ, MCIZ, ContinuousMCIZ, ScreenedMCIZ
from gpovs.policies.sequential import EqualAllocation, MaximumVariance, RandomAllocation
from gpovs.policies.stages import OCBA, LinearLoss

__all__ = [
    "BIZ",
    "KN",
    "MCIZ",
    "OCBA",
    "Bechhofer",
    "ContinuousMCIZ",
    "EqualAllocation",
    "KnowledgeGradient",
    "KnowledgeGradientStar",
    "LinearLoss",
    "MaximumVariance",
    "RandomAllocation",
    "Rinott",
    "ScreenedMCIZ",
]
