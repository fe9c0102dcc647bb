"""Improve a point without branching."""
