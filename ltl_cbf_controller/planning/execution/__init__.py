"""Following a run: the current transition, its window, and each robot's task."""
