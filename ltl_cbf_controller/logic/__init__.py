"""The formula as clauses, each with its automaton."""
