"""`Problem` and the numerical methods. Arrays only: nothing here imports Pyomo or pandas."""
