"""A controller on each robot: the side that plans, grants space and judges."""
