"""Brokers' statements, read by their own arithmetic."""
