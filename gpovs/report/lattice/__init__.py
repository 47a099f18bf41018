"""Pictures of an optimization over a lattice."""
