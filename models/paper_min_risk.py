"""The paper's first example: the least risk for a return of 0.25%, with no holding under 5%."""

import pyomo.environ as pyo

import pyomo_buyin as pb

model = pb.min_risk(pb.examples.five_assets(), target_return=0.25, min_weight=0.05)
results = pyo.SolverFactory("buyin.penalty").solve(model)

for stage in results.extra_info.stages:
    print(f"{stage['name']:<14}{stage['value']:.6f}")
print(pb.Portfolio.from_model(model))
