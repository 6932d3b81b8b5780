"""Where one robot can go, and its shortest ways there."""
