"""The numerical methods, on arrays alone."""
