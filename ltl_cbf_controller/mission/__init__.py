"""What a mission says, as plain data."""
