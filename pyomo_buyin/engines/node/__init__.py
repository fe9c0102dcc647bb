"""The compiled node solver."""
