"""Barrier functions and the quadratic program."""
