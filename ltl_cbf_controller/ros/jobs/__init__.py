"""The ways in for jobs: requests, goal poses and Nav2's action."""
