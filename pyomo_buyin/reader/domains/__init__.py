"""Find the pieces of each variable's domain."""
