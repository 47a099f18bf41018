"""What matters about the means of a simulator's outputs: an objective, limits and trade-offs."""
