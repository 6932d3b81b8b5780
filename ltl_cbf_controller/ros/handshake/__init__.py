"""How planner and controller find each other, and take over after a restart."""
