"""Beliefs about the simulator's means. Each is a BoTorch model."""

from gpovs.models.correlated_normal import CorrelatedNormal
from gpovs.models.kernel import PowerExponentialKernel
from gpovs.models.lattice_gp import LatticeGP

__all__ = ["CorrelatedNormal", "LatticeGP", "PowerExponentialKernel"]
