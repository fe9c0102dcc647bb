"""What the Lagrangian proves about a node."""
