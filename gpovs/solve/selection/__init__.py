"""Selecting the best of a list."""
