"""What every node stands on: parameters, spinning, time and faults."""
