"""Policies read a belief and say what to simulate next, when to stop, and what to choose."""

from gpovs.policies.knowledge_gradient import KnowledgeGradient, KnowledgeGradientStar
from gpovs.policies.lattice.constrained import ConstrainedKG
from gpovs.policies.robust.policy import Robust
from gpovs.policies.root.bisection import ProbabilisticBisection
from gpovs.policies.root.stochastic_approximation import StochasticApproximation
from gpovs.policies.selection.bayes_optimal import BayesOptimal
from gpovs.policies.selection.betting import Betting
from gpovs.policies.selection.economic_stopping import EconomicStopping
from gpovs.policies.selection.fitted_value import FittedValue
from gpovs.policies.selection.indifference_zone import Bechhofer, Rinott
from gpovs.policies.selection.kim_nelson import KN
from gpovs.policies.selection.mciz import BIZ, MCIZ, ContinuousMCIZ, ScreenedMCIZ
from gpovs.policies.selection.stages import OCBA, LinearLoss
from gpovs.policies.sequential import EqualAllocation, MaximumVariance, RandomAllocation
from gpovs.policies.standard.policy import Standard

__all__ = [
    "BIZ",
    "KN",
    "MCIZ",
    "OCBA",
    "BayesOptimal",
    "Bechhofer",
    "Betting",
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
