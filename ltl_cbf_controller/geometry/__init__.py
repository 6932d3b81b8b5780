"""Solid things, allowed space and shortest paths."""
