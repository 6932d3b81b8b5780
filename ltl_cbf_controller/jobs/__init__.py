"""The list of jobs, which outlasts the planner, and the requests that change it."""
