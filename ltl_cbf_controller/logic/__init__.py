"""Automata for the formula, and the monitor that follows them."""
