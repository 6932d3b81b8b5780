"""A Gazebo world and bridge for a mission."""
