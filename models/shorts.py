"""A 130/30 portfolio, with every position between 5% and 40% in size."""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_buyin as pb

market = pb.read_market(Path(__file__).parent / "data" / "prices.csv", periods_per_year=52)
model = pb.max_return(
    market, max_variance=0.04, allow_short=True, max_short=0.3, min_weight=0.05, max_weight=0.4
)
pyo.SolverFactory("buyin.bnb").solve(model)
print(pb.Portfolio.from_model(model))
