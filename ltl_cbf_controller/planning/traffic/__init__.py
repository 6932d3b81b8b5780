"""From tasks to routes, and the rules for robots that block each other."""
