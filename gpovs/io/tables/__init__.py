"""Tables of runs and jobs."""
