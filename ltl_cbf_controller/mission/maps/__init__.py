"""Nav2 maps and keep-out masks."""
