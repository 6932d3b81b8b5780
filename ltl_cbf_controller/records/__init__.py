"""Records of a run: CSV files and bags, and judging and replaying them."""
