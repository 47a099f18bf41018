"""Finding a root."""
