"""A race against the last release, short enough to judge each change to the lattice engine."""
