"""Pyomo model builders, with one small function a rule."""
