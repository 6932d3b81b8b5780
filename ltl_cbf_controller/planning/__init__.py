"""Choosing an accepting run, and leading the robots along it."""
