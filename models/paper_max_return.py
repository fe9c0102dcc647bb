"""The paper's second example: the most return for a variance of 0.75, as a nonconvex NLP."""

import pyomo.environ as pyo

import pyomo_buyin as pb

market = pb.examples.five_assets()
model = pb.max_return(market, target_variance=0.75, min_weight=0.05, form="nlp")
pyo.SolverFactory("buyin.penalty").solve(model)
print(pb.Portfolio.from_model(model))
