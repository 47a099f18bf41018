"""Calling the simulator, here or in parallel."""
