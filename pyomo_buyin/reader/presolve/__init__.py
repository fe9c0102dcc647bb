"""Reductions that remove variables, each with its inverse on the postsolve."""
