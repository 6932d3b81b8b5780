"""A controller on each robot: the side that runs there, which needs no Spot."""
