"""One model object, four methods."""

import pyomo.environ as pyo

import pyomo_buyin as pb

model = pb.min_risk(pb.examples.five_assets(), target_return=0.25, min_weight=0.05)

for name in ("buyin.penalty", "buyin.direct", "buyin.multistart", "buyin.bnb"):
    results = pyo.SolverFactory(name).solve(model)
    print(f"{name:<18}{pyo.value(model.variance):.6f}  {results.solver.termination_condition}")
