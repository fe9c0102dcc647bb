"""The solver classes that Pyomo calls."""
