"""Poses as timed streams, whichever kind of record they come from."""
