"""Which robots do what, and which clauses are planned together."""
