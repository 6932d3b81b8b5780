"""Multi-agent path finding: timed trips that never meet."""
