"""From bytes to a YAML tree whose values are read by type, with the line of each mistake."""
