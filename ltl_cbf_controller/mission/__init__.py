"""What a mission says, and how it is read from a file."""
