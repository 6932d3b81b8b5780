"""From tasks to routes, and how far each robot may drive its own."""
