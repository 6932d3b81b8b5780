"""A controller on each robot: its node, its watchdog and the base's node."""
