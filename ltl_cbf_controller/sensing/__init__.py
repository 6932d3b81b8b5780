"""What the lidars show: views, each robot's surroundings, and the walls that are on no map."""
