"""Reductions of a `Problem` that keep its variables, so that its points need no postsolve."""
