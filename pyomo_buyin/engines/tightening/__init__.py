"""Tighten a `Problem` without changing its variables."""
