"""Which robot takes which job, and when."""
