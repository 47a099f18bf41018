"""One-call functions, each a few lines over a study."""
