"""Whole lots of 10 shares for 25,000, at the last prices, with at most 2% left in cash."""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_buyin as pb

market = pb.read_market(Path(__file__).parent / "data" / "prices.csv", periods_per_year=52)
model = pb.min_risk(market, min_return=0.12, lots=pb.Lots(25_000, size=10), max_cash=0.02)
pyo.SolverFactory("buyin.bnb").solve(model)
print(pb.Portfolio.from_model(model))
