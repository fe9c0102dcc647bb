"""The best Sharpe ratio with at most four stocks, each of 10% or more."""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_buyin as pb

market = pb.read_market(Path(__file__).parent / "data" / "prices.csv", periods_per_year=52)
model = pb.max_sharpe(market, risk_free=0.03, min_weight=0.1, max_assets=4)
pyo.SolverFactory("buyin.bnb").solve(model)
print(pb.Portfolio.from_model(model))
