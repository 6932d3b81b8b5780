"""A mission in the window of turtlesim."""
