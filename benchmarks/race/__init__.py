"""gpovs against its peers, from the same replications."""
