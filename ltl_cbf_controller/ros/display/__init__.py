"""What the nodes show to people: status, diagnostics and markers."""
