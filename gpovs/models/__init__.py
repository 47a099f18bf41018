"""Beliefs about the simulator's means. Each is a BoTorch model."""

# Importing it tells BoTorch how to draw sample paths from these models and kernels.
from gpovs.models.lattice import paths  # noqa: F401
from gpovs.models.lattice.gp import LatticeGP
from gpovs.models.lattice.kernel import PowerExponentialKernel
from gpovs.models.lattice.mixture import MixtureGP
from gpovs.models.robust.block_normal import BlockNormal
from gpovs.models.root.belief import RootBelief
from gpovs.models.selection.beta_bernoulli import BetaBernoulli
from gpovs.models.selection.correlated_normal import CorrelatedNormal
from gpovs.models.selection.independent_normal import IndependentNormal
from gpovs.models.selection.normal_gamma import NormalGamma
from gpovs.models.selection.slippage import Slippage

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
