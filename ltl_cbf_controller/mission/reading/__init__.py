"""From the sections of a mission file, and its map, to a checked `Mission`."""
