"""What passes between planner, controller, robots and bags. Nothing here needs ROS."""
