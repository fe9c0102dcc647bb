"""Translate a Pyomo model into a `Problem`."""
