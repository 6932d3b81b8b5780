"""Example missions, and two programs that drive systems of their own."""
