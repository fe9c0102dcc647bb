"""The solver classes: Pyomo model -> `Problem`, and answer -> Pyomo results."""
