"""Reductions of a flat model that remove variables. Each pushes its inverse on the postsolve."""
