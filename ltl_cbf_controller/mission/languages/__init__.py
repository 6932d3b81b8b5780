"""The two small languages of a mission, formulae and inequalities, and their names."""
