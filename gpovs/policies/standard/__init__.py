"""Comparison with a standard."""
