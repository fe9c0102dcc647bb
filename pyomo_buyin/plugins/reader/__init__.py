"""Reads any Pyomo model. Only active components count, and never their names."""
