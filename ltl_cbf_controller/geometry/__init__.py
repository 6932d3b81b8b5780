"""What is true where: solids, facts, labels, margins and routes."""
