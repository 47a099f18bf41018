"""Learning from the record: the belief that it implies, and the policy's decisions on that."""
