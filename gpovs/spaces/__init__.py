"""What can be chosen. Imports no torch, so that a simulator's module stays light."""

from gpovs.spaces.lattice.array import Array
from gpovs.spaces.lattice.lattice import Lattice

__all__ = ["Array", "Lattice"]
