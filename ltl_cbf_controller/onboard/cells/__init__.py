"""Which floor each robot may hold, so that no fate of a message is unsafe."""
