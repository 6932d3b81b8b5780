"""Temporal logic missions for robots, kept safe by control barrier functions."""
