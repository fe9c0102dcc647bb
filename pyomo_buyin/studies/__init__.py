"""Many solves, set side by side."""
