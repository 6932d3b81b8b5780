"""Joint motion of a few robots, as pebble motion on a coarse graph."""
