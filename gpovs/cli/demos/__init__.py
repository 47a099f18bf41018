"""Each module has `run(name, budget, seed)`, which prints an answer and returns a picture."""
