"""How long a user or a simulator waits for gpovs, and what not waiting costs."""
