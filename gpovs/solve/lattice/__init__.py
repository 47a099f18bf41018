"""Optimizing over a lattice."""
