"""Policies read a belief and say what to simulate next, when to stop, and what to choose."""

from gpovs.policies.bayes_optimal import BayesOptimal
from gpovs.policies.bisection import ProbabilisticBisection
from gpovs.policies.constrained import ConstrainedKG
from gpovs.policies.economic_stopping import EconomicStopping
from gpovs.policies.fitted_value import FittedValue
from gpovs.policies.indifference_zone import Bechhofer, Rinott
from gpovs.policies.kim_nelson import KN
from gpovs.policies.knowledge_gradient import KnowledgeGradient, KnowledgeGradientStar
from gpovs.policies.mciz import BIZ, MCIZ, ContinuousMCIZ, ScreenedMCIZ
from gpovs.policies.robust import Robust
from gpovs.policies.sequential import EqualAllocation, MaximumVariance, RandomAllocation
from gpovs.policies.stages import OCBA, LinearLoss
from gpovs.policies.standard import Standard
from gpovs.policies.stochastic_approximation import StochasticApproximation

__all__ = [
    "BIZ",
    "KN",
    "MCIZ",
    "OCBA",
    "BayesOptimal",
    "Bechhofer",
    "ConstrainedKG",
    "ContinuousMCIZ",
    "EconomicStopping",
    "EqualAllocation",
    "FittedValue",
    "KnowledgeGradient",
    "KnowledgeGradientStar",
    "LinearLoss",
    "MaximumVariance",
    "ProbabilisticBisection",
    "RandomAllocation",
    "Rinott",
    "Robust",
    "ScreenedMCIZ",
    "Standard",
    "StochasticApproximation",
]
