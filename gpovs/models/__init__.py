"""Beliefs about the simulator's means. Each is a BoTorch model."""

from gpovs.models.beta_bernoulli import BetaBernoulli
from gpovs.models.block_normal import BlockNormal
from gpovs.models.correlated_normal import CorrelatedNormal
from gpovs.models.independent_normal import IndependentNormal
from gpovs.models.kernel import PowerExponentialKernel
from gpovs.models.lattice_gp import LatticeGP
from gpovs.models.mixture import MixtureGP
from gpovs.models.normal_gamma import NormalGamma
from gpovs.models.root import RootBelief
from gpovs.models.slippage import Slippage

__all__ = [
    "BetaBernoulli",
    "BlockNormal",
    "CorrelatedNormal",
    "IndependentNormal",
    "LatticeGP",
    "MixtureGP",
    "NormalGamma",
    "PowerExponentialKernel",
    "RootBelief",
    "Slippage",
]
