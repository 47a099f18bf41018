"""Array maths that knows nothing of the rest of the package."""
